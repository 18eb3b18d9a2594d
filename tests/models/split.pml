/* The daemon splits a chain of the key table in two, and may be killed at any step. The next daemon
 * finishes the split. Meanwhile one caller looks for a key that is in the table, and must find it.
 * Another adds a key, which must be in its chain at the end. Callers may stall at any step.
 *
 * The chain starts with the cells 1 to 4, and cell 5 is new. The odd ones belong to the twin.
 *
 * Safeguards that can be taken out:
 *   NO_VERSION    unlinking a shared cell does not move the chain's version
 *   NO_RESTART    a new daemon does not move both versions before it goes on
 *   NO_DEPTH      a caller does not look at the depth in the head
 *   NO_CAS        the old head is overwritten, and not swapped
 *   BACK_TO_FRONT the shared cells are unlinked starting from the last
 */

byte first[2], version[2], next[6];
bool deep; /* the depth in the old head */
bool noted, finished, added;
byte kills;

inline head_for(key) {
  atomic { chain = 0; at = first[0]; seen = version[0]; split = deep }
#ifndef NO_DEPTH
  if
  :: split && key % 2 == 1 -> atomic { chain = 1; at = first[1]; seen = version[1] }
  :: else
  fi
#endif
}

proctype finder(byte key) {
  byte chain, at, seen;
  bool split;
again:
  head_for(key);
  do
  :: at == key -> break
  :: at == 0 -> assert(false)
  :: else ->
    at = next[at];
    if
    :: version[chain] != seen -> goto again
    :: else
    fi
  od
}

proctype inserter(byte key) {
  byte chain, at, seen;
  bool split;
  do
  :: added -> break
  :: else ->
    head_for(key);
    next[key] = at;
    atomic {
      if
      :: version[chain] == seen -> first[chain] = key; version[chain]++; added = true
      :: else
      fi
    }
  od
}

/* Sets `cell` to the first cell from `from` on that meets the condition, or to 0. */
#define SEEK(cell, from, condition) \
  cell = from; do :: cell != 0 && !(condition) -> cell = next[cell] :: else -> break od
#define MAY_DIE if :: kills == 0 -> kills++; goto start :: skip fi

proctype daemon() {
  byte seen, even, odd, shared, probe, wrong;
start:
  if
  :: noted ->
#ifndef NO_RESTART
    version[0]++; version[1]++;
#endif
    skip
  :: else -> noted = true
  fi;
  do
  :: deep -> break
  :: else ->
    d_step { seen = version[0]; SEEK(even, first[0], even % 2 == 0); SEEK(odd, first[0], odd % 2 == 1); skip }
    first[1] = odd;
    MAY_DIE;
    atomic {
#ifdef NO_CAS
      seen = version[0];
#endif
      if
      :: version[0] == seen -> first[0] = even; version[0]++; deep = true
      :: else
      fi
    }
  od;
  do
  :: MAY_DIE;
    d_step {
      shared = first[0];
      do
      :: shared == 0 -> break
      :: else ->
        SEEK(probe, first[1], probe == shared);
        if :: probe != 0 -> break :: else -> shared = next[shared] fi
      od;
#ifdef BACK_TO_FRONT
      do :: shared != 0 && next[shared] != 0 -> shared = next[shared] :: else -> break od;
#endif
      wrong = 1 - shared % 2
    }
    if :: shared == 0 -> break :: else fi;
    do
    :: d_step { seen = version[wrong]; SEEK(probe, first[wrong], next[probe] == shared); skip }
      if :: probe != 0 -> next[probe] = next[shared] :: else fi;
      MAY_DIE;
      atomic {
        if
        :: version[wrong] == seen ->
          if
          :: first[wrong] == shared -> first[wrong] = next[shared]; version[wrong]++
          :: else ->
#ifndef NO_VERSION
            version[wrong]++;
#endif
            skip
          fi;
          break
        :: else
        fi
      }
    od
  od;
  finished = true
}

init {
  byte key, sought, cell;
  atomic {
    first[0] = 1; next[1] = 2; next[2] = 3; next[3] = 4;
    if :: sought = 1 :: sought = 2 :: sought = 3 :: sought = 4 fi;
    run finder(sought); run inserter(5); run daemon()
  }
  finished && added;
  /* Each chain has all its keys, and no other. */
  for (key : 1 .. 5) {
    SEEK(cell, first[key % 2], cell == key);
    assert(cell == key);
    SEEK(cell, first[1 - key % 2], cell == key);
    assert(cell == 0)
  }
}
