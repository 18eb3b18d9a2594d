/* Writers wake a daemon that sleeps on a futex. A writer may die, or stall for ever, after any step,
 * and its store to its lane may wait in its processor's buffer. The daemon's long sleep has no
 * timeout here, so it must never be left asleep beside a record whose call has returned.
 *
 * Safeguards that can be taken out:
 *   NO_RENEWAL      a daemon that is woken for nothing goes back to the same sleep
 *   NO_SECOND_LOOK  the daemon goes straight from announcing its sleep to sleeping
 *   CLEARS_NAP      the first writer to see the announcement takes it away
 *   SAME_NAP        every sleep has the same number
 */

#define WRITERS 2
#define CALLS 2

byte word, nap;
bool asleep;
byte head[WRITERS], buffered[WRITERS], read[WRITERS], returned[WRITERS];

#define FAULT if :: skip :: goto gone fi
#define NEWS (read[0] < head[0] || read[1] < head[1])

proctype writer(byte me) {
  byte seen, woken_from;
  do
  :: returned[me] == CALLS -> break
  :: else ->
    buffered[me]++; FAULT;
#ifdef CLEARS_NAP
    atomic { seen = nap; nap = 0 }
#else
    seen = nap;
#endif
    FAULT;
    if
    :: seen != 0 && seen != woken_from ->
      woken_from = seen;
      atomic { head[me] = buffered[me]; word++ }  /* a locked instruction drains the buffer */
      FAULT;
      asleep = false
    :: else
    fi;
    atomic { returned[me]++; seen = 0 }
  od;
gone:
}

proctype memory() {
end:
  do
  :: atomic { head[0] < buffered[0] -> head[0] = buffered[0] }
  :: atomic { head[1] < buffered[1] -> head[1] = buffered[1] }
  od
}

proctype daemon() {
  byte rings, rings_at_nap, naps;
  bool announced;
  do
  :: true ->
    rings = word;
    if
    :: NEWS -> read[0] = head[0]; read[1] = head[1]; nap = 0; announced = false
    :: else ->
#ifndef NO_RENEWAL
      announced = announced && rings == rings_at_nap;
#endif
      if
      :: !announced ->
#ifdef SAME_NAP
        nap = 1;
#else
        naps++; nap = naps;
#endif
        announced = true; rings_at_nap = rings;
#ifdef NO_SECOND_LOOK
        atomic { asleep = word == rings }
#else
        head[0] == buffered[0] && head[1] == buffered[1]  /* a millisecond passes */
#endif
      :: else -> atomic { asleep = word == rings }
      fi;
end:  !asleep
    fi
  od
}

init {
  atomic { run writer(0); run writer(1); run memory(); run daemon() }
  timeout;
  assert(read[0] >= returned[0] && read[1] >= returned[1])
}
