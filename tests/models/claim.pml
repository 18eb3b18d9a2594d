/* Workers claim one transaction's runs through one slot. Two of them may die, or stall for ever,
 * after any step, and a time limit may pass at any moment. The daemon may die at any step.
 * The transaction must end, and only once.
 *
 * Safeguards that can be taken out:
 *   NO_CAS        a claim is stored without comparing the slot
 *   NO_TICKET     freeing a slot leaves its ticket as it was
 *   NO_OWNER      a claim does not say whose it is
 *   NO_RUN_CHECK  a result is taken whatever run it names
 */

#define WORKERS 3
#define FREE 10
#define OFFERED 11
#define ANYBODY 12

byte ticket, owner = FREE;      /* one word */
byte slot_run;
byte present_run = 1;           /* in the store; 0 once it has ended */
byte completions;
bool lost[WORKERS];             /* dead, or stalled past every time limit */
byte holders[8];                /* claims made of each offer */
byte offers;
chan results = [4] of { byte };

#define FAULT if :: skip :: me != 0 -> lost[me] = true; goto gone fi

proctype worker(byte me) {
  byte seen, job;
  bool mine;
end:
  do
  :: atomic { owner == OFFERED -> seen = ticket }
    FAULT;
    job = slot_run; FAULT;
    atomic {
#ifdef NO_CAS
      mine = true;
#else
      mine = owner == OFFERED && ticket == seen;
#endif
      if
      :: mine ->
        holders[offers]++;
        assert(job == slot_run && holders[offers] == 1);
#ifdef NO_OWNER
        owner = ANYBODY
#else
        owner = me
#endif
      :: else
      fi
    }
    FAULT;
    if :: mine -> results!job :: else fi;
    FAULT;
    atomic { seen = 0; job = 0; mine = false }
  od;
gone:
}

inline free_slot() {
  atomic {
#ifndef NO_TICKET
    ticket++;
#endif
    owner = FREE
  }
}

#define HELD (owner != FREE && owner != OFFERED)
#define CRASH if :: skip :: !crashed -> crashed = true; goto restart fi

proctype daemon() {
  byte reported;
  bool crashed, timed_out;
serve:
  do
  :: owner == FREE && present_run != 0 ->
    slot_run = present_run; CRASH;
    atomic { offers++; owner = OFFERED }
    CRASH
  :: results?reported ->
#ifdef NO_RUN_CHECK
    completions++; present_run = 0;
#else
    if :: reported == present_run -> completions++; present_run = 0 :: else fi;
#endif
    reported = 0;
    assert(completions <= 1);
    CRASH;
    if :: present_run == 0 -> free_slot() :: else fi
  :: present_run != 0 && HELD && ((owner < WORKERS && lost[owner]) || !timed_out) ->
    timed_out = true;
    present_run++; CRASH;       /* the requeue is published before the slot is freed */
    free_slot()
  :: timeout -> break
  od;
  assert(completions == 1);
  goto done;
restart:                        /* it keeps only a claim on the present run */
  atomic { if :: !HELD || slot_run != present_run -> free_slot() :: else fi }
  goto serve;
done:
}

init { atomic { run worker(0); run worker(1); run worker(2); run daemon() } }
