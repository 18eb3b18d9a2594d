/* Clients change one counter through intents in their lanes, and the daemon journals the chain.
 * A client may die, or stall for ever, after any step, twice in all. The daemon may die between
 * any two records.
 *
 * Safeguards that can be taken out:
 *   NO_INTENT      the record is written after the swap
 *   NO_CAS         the counter is stored without comparing its tag
 *   NO_PROOF       a dead client's intent is journalled without being named by the counter
 *   DEATH_LAST     the daemon looks at the counter first, and then whether the client is dead
 *   EARLY_RELEASE  lane space is freed before the commit
 */

#define CLIENTS 2
#define CALLS 2
#define LIMIT 3

/* The counter. Each change spends one token, so its value is its version. */
byte version, writer;

typedef Lane {
  bool written[CALLS + 1];
  byte after[CALLS + 1];        /* the link that a record follows */
  byte after_writer[CALLS + 1];
  byte head, read, stored;      /* `read` is the daemon's, and `stored` its last commit's */
  byte accepted, deaths;
  bool dead, over;
}
Lane lane[CLIENTS];
byte last, stored_last;         /* the journal's end */
byte faults;

#define L lane[me]
#define FAULT if :: skip :: atomic { faults < 2 -> faults++ }; if :: goto death :: goto over fi fi

inline write_record() {
  L.after[L.head] = seen; FAULT;
  L.after_writer[L.head] = seen_writer;
  L.written[L.head] = true; FAULT
}

proctype client(byte me) {
  byte calls, seen, seen_writer;
  bool swapped;
call:
  atomic { seen = 0; seen_writer = 0; swapped = false }
  if :: calls == CALLS -> goto over :: else -> calls++ fi;
attempt:
  atomic { seen = version; seen_writer = writer }
  if :: seen >= LIMIT -> goto call :: else fi;
#ifndef NO_INTENT
  write_record();
#endif
  atomic {
#ifdef NO_CAS
    swapped = true;
#else
    swapped = version == seen;
#endif
    if :: swapped -> version = seen + 1; writer = me :: else fi
  }
  FAULT;
  if :: !swapped -> goto attempt :: else fi;
#ifdef NO_INTENT
  write_record();
#endif
  L.head++; FAULT;
  L.accepted++;
  goto call;
death:
  atomic { L.dead = true; L.deaths++ }
  !L.dead;                      /* another process gets the lane */
  goto call;
over:
  L.over = true
}

#define NEXT(field) lane[at].field[lane[at].read]

/* Journals the chain up to a link, going first to the lanes that its records name. */
inline read_up_to(link, by) {
  do
  :: last >= link -> break
  :: else ->
    at = by;
    do
    :: atomic { NEXT(written) && NEXT(after) > last -> at = NEXT(after_writer) }
    :: else -> break
    od;
    atomic {
      assert(NEXT(written) && NEXT(after) == last);
#ifdef EARLY_RELEASE
      NEXT(written) = false;
#endif
      lane[at].read++; last++; at = 0
    }
  od
}

inline catch_up() {
  atomic { goal = version; goal_writer = writer }
  read_up_to(goal, goal_writer);
  goal = 0; goal_writer = 0
}

proctype daemon() {
  byte me, at, goal, goal_writer;
  bool gone, crashed;
  do
  :: lane[0].over && lane[1].over -> break
  :: me = 1 - me
  :: L.read < L.head ->
    goal = L.after[L.read] + 1;
    read_up_to(goal, me);
    goal = 0
  :: true ->
#ifdef DEATH_LAST
    catch_up();
    gone = L.dead;
#else
    gone = L.dead;
    catch_up();
#endif
#ifdef NO_PROOF
    if :: gone && L.written[L.read] -> L.read++; last++ :: else fi;
#endif
    if :: gone -> L.head = L.read; L.dead = false; gone = false :: else fi
  :: atomic {
      !crashed -> stored_last = last; lane[0].stored = lane[0].read; lane[1].stored = lane[1].read
    }
  :: atomic {
      !crashed -> crashed = true;
      last = stored_last; lane[0].read = lane[0].stored; lane[1].read = lane[1].stored;
      stored_last = 0; lane[0].stored = 0; lane[1].stored = 0
    }
  od;
  catch_up();
  assert(last == version && version <= LIMIT);
  for (me : 0 .. CLIENTS - 1) {
    assert(L.read >= L.accepted && L.read <= L.accepted + L.deaths + 1)
  }
}

init { atomic { run client(0); run client(1); run daemon() } }
