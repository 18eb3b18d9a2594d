/* One set of queues, with one offer, is lent to either of two places on the board, and the first
 * place can go to another name and back. A worker may stall for any time between two of its steps.
 * It must never claim a job of another group.
 *
 * Safeguards that can be taken out:
 *   NO_LOAN_CHECK        the worker does not look at the loan again after reading the offer
 *   NO_GENERATION_CHECK  nor at whether its group still has the place
 *   NO_FREEING           the queues change hands with a job on offer
 *   NO_TICKET            freeing an offer leaves its ticket as it was
 */

#define MINE 1
#define OTHER 2
#define NONE 2                  /* as a place */

byte name[2];
byte generation = 1;            /* of the first place; odd while it has a name */
byte lent_to = NONE;
byte ticket;                    /* one word, with `offered` */
bool offered;
byte job_of;                    /* the name of the group whose job is on offer */

proctype worker() {
  byte found, seen;
  bool good;
end:
  do
  :: atomic { generation % 2 == 1 -> found = generation }
    good = name[0] == MINE;
    good = good && generation == found;
    good = good && lent_to == 0;
    atomic { good = good && offered; seen = ticket }
#ifndef NO_LOAN_CHECK
    good = good && lent_to == 0;
#endif
#ifndef NO_GENERATION_CHECK
    good = good && generation == found;
#endif
    atomic {
      if
      :: good && offered && ticket == seen -> offered = false; assert(job_of == MINE)
      :: else
      fi;
      found = 0; seen = 0; good = false
    }
  od
}

inline free_offer() {
  atomic {
#ifndef NO_TICKET
    ticket++;
#endif
    offered = false; job_of = 0
  }
}

inline clear_queues() {
#ifdef NO_FREEING
  skip
#else
  free_offer()
#endif
}

proctype daemon() {
  byte moves;
  do
  :: moves < 5 ->
    moves++;
    if
    :: lent_to != NONE && job_of == 0 -> job_of = name[lent_to]; offered = true
    :: job_of != 0 -> free_offer()
    :: clear_queues(); lent_to = NONE; if :: lent_to = 0 :: lent_to = 1 fi
    :: clear_queues(); generation++; name[0] = MINE + OTHER - name[0]; generation++
    fi
  :: else -> break
  od
}

init { atomic { name[0] = MINE; name[1] = OTHER; run worker(); run worker(); run daemon() } }
