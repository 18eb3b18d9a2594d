/* A caller looks for an application while the daemon replaces the quotas' index by a larger table,
 * and adds applications. The daemon may die at any step, and another then takes over. The caller
 * keeps the shape and the number of cells from one call to the next. It must never miss an
 * application that was posted before its call began.
 *
 * Safeguards that can be taken out:
 *   NO_SECOND_LOOK  the caller trusts a miss without looking at the shape again
 *   NO_DOUBLE_ENTRY a new application goes only into the table that is in use
 *   EARLY_SWITCH    the daemon changes the shape before it has filled the new table
 *   NO_NEW_SHAPE    a new daemon uses cells that the last one added, without changing the shape
 */

#define APPS 3 /* application N gets cell N */

typedef Table { bool has[APPS] }
Table tables[2];
byte changes, in_use; /* together they are the shape */
byte cells = 2;
bool posted[APPS];

#define FAULT if :: deaths < 2 -> goto died :: skip fi

active proctype daemon() {
  byte copied, deaths, app;
  bool filling;
  do
  :: in_use == 0 && !filling ->
    filling = true; copied = 0;
#ifdef EARLY_SWITCH
    atomic { in_use = 1; changes++ }
#endif
  :: filling && copied < APPS ->
    tables[1].has[copied] = tables[1].has[copied] || posted[copied];
    copied++; FAULT
  :: filling && copied == APPS ->
    atomic { in_use = 1; changes++ }
    filling = false; FAULT
  :: in_use == 1 && cells < APPS ->
    cells = APPS; FAULT;
    changes++; FAULT
  :: app < cells ->
#ifndef NO_DOUBLE_ENTRY
    tables[1].has[app] = tables[1].has[app] || filling; FAULT;
#endif
    tables[in_use].has[app] = true; FAULT;
    posted[app] = true;
    app++
  :: app == APPS -> break
  :: false ->
died:
    deaths++; filling = false;
#ifndef NO_NEW_SHAPE
    changes++;
#endif
    if
    :: in_use == 0 -> tables[1].has[0] = false; tables[1].has[1] = false
    :: else
    fi
  od
}

active proctype caller() {
  byte seen = 255, table, bound, app;
  bool was_there, found;
  do
  :: select(app : 0 .. 2);
    was_there = posted[app];
again:
    if
    :: seen == 255 -> atomic { seen = changes; table = in_use }; bound = cells
    :: else
    fi;
    found = tables[table].has[app] && app < bound;
#ifndef NO_SECOND_LOOK
    if
    :: changes != seen -> seen = 255; goto again
    :: else
    fi;
#endif
    assert(found || !was_there)
  od
}
