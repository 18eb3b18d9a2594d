/* The daemon splits a chain of the mail catalog, and then posts mail for a recipient who has moved to
 * the new chain. It may die after any step of the split, and the next daemon builds the chains
 * afresh. Meanwhile a reader looks for mail that is there throughout, and must never be told that
 * there is none, nor "perhaps" unless a daemon has died. A consumer sleeps on its chain with no
 * timeout, and must not be left asleep beside its mail.
 *
 * Safeguards that can be taken out:
 *   COUNT_FIRST       the new chain is counted before it points to its entries
 *   CUT_FIRST         the old chain loses its tail before the new one is counted
 *   NO_WAKE           a split does not wake the old chain's sleepers
 *   NO_WAKE_AT_START  the next daemon does not repeat the wake-up of the last split
 *   READER_TRUSTS     a reader does not check after its walk that the chain is still its own
 *   SLEEPER_TRUSTS    a consumer does not check that after it has read the chain's version
 */

/* Each recipient has the entry with its own number, and a chain has them in this order. */
#define STAYS 1
#define MOVES 2
#define SLEEPS 3

#define NO 0
#define YES 1
#define PERHAPS 2

byte chains = 1, epoch;
byte first[2], version[2], next[4];
byte asleep_on = 255;
bool died;

#define CHAIN_OF(who) (who != STAYS && chains == 2 -> 1 : 0)
#define FAULT if :: skip :: !died -> goto restart fi

inline wake(chain) {
  version[chain]++;
  FAULT;
  atomic { if :: asleep_on == chain -> asleep_on = 255 :: else fi }
}

inline look(who) {
  tries = 0;
  do
  :: tries == 3 -> answer = PERHAPS; break
  :: else ->
    tries++;
    epoch_seen = epoch;
    if :: epoch_seen % 2 == 1 -> answer = PERHAPS; break :: else fi;
    chain = CHAIN_OF(who);
    seen = version[chain];
    link = first[chain];
    do :: link != 0 && link != who -> link = next[link] :: else -> break od;
    sound = seen == version[chain];
#ifndef READER_TRUSTS
    sound = sound && chain == CHAIN_OF(who);
#endif
    if :: sound && epoch == epoch_seen -> answer = (link == who -> YES : NO); break :: else fi
  od;
  atomic { tries = 0; epoch_seen = 0; chain = 0; seen = 0; link = 0; sound = false }
}

proctype reader() {
  byte who, tries, epoch_seen, chain, seen, link, answer;
  bool sound;
  if :: who = STAYS :: who = MOVES fi;
  look(who);
  assert(answer == YES || (answer == PERHAPS && died))
}

proctype consumer() {
  byte tries, epoch_seen, chain, seen, link, answer, futex, rung;
  bool sound;
again:
  futex = CHAIN_OF(SLEEPS);
  rung = version[futex];
#ifndef SLEEPER_TRUSTS
  if :: futex != CHAIN_OF(SLEEPS) -> goto again :: else fi;
#endif
  look(SLEEPS);
  if
  :: answer == NO ->
    atomic { if :: version[futex] == rung -> asleep_on = futex :: else fi };
end: asleep_on == 255;
    goto again
  :: else  /* it asks the daemon */
  fi
}

proctype daemon() {
split:
#ifdef COUNT_FIRST
  chains = 2;
#endif
  first[1] = MOVES; FAULT;
#ifdef CUT_FIRST
  next[STAYS] = 0;
#endif
  chains = 2; FAULT;
#ifndef NO_WAKE
  wake(0); FAULT;
#endif
  next[STAYS] = 0; FAULT;
  goto post;

restart:
  died = true;
  epoch++;
  first[0] = 0;
  if
  :: chains == 2 ->
    first[1] = 0;
#ifndef NO_WAKE_AT_START
    wake(0);
#endif
    next[STAYS] = 0; first[0] = STAYS; first[1] = MOVES; epoch++
  :: else -> first[0] = STAYS; epoch++; goto split
  fi;

post:
  next[MOVES] = SLEEPS;
  version[1]++;
  atomic { if :: asleep_on == 1 -> asleep_on = 255 :: else fi }
}

init {
  atomic {
    first[0] = STAYS; next[STAYS] = MOVES;
    run daemon();
    if :: run reader() :: run consumer() fi
  }
  timeout;
  assert(asleep_on == 255)
}
