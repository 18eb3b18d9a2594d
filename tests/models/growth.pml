/* Two clients grow one area of shared memory while the daemon takes memory for another. Any of
 * them may die, or stall for ever, after any step. The two areas together must stay under the
 * ceiling, and nobody may touch an item that is not reserved. A stray write may hit the note.
 *
 * Safeguards that can be taken out:
 *   NO_NOTE          a client does not note what it intends
 *   NO_SECOND_LOOK   a client does not read the permit again after its note
 *   NO_RECOUNT       the daemon does not read the note again after lowering the permit
 *   TRUSTS_NOTE      a client takes the note for the area's size
 *   ANNOUNCES_FIRST  the daemon announces a size before it has reserved it
 */

#define CEILING 3
#define FAULT if :: skip :: goto gone fi
#define MAX(a, b) (a > b -> a : b)

byte file, intended, permit = CEILING; /* the clients' area */
byte other, other_posted;              /* the daemon's */

proctype client() {
  byte wanted, known;
  do
  :: wanted = file + 1; FAULT;
    if :: wanted > permit -> break :: else fi;
#ifndef NO_NOTE
    atomic { intended = MAX(intended, wanted) } FAULT;
#endif
#ifndef NO_SECOND_LOOK
    if :: wanted > permit -> break :: else fi;
#endif
    atomic { file = MAX(file, wanted); assert(file + other <= CEILING) } FAULT;
#ifdef TRUSTS_NOTE
    known = intended;
#else
    known = file;
#endif
    assert(known <= file);
    known = other_posted;
    assert(known <= other)
  od;
gone:
  skip
}

proctype daemon() {
  byte promised;
  do
  :: promised = intended; promised = MAX(promised, file);
    if :: promised + other + 1 > CEILING -> break :: else fi;
    permit = CEILING - other - 1;
#ifndef NO_RECOUNT
    promised = intended; promised = MAX(promised, file);
    if :: promised + other + 1 > CEILING -> break :: else fi;
#endif
#ifdef ANNOUNCES_FIRST
    other_posted = other + 1;
#endif
    atomic { other++; assert(file + other <= CEILING) }
    if
    :: other_posted = other
    :: skip /* it was killed, and this is the next daemon */
    fi
  od
}

init {
  atomic { run client(); run client(); run daemon() }
  if :: intended = CEILING :: skip fi
}
