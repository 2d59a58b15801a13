/* Sharing numbered tasks between the calling thread and a crew of others.

   An OpenMP region ends at a barrier, where it spins for threads that a busy machine has not even started,
   and its pool does not survive a fork. Here the caller takes tasks like any other thread, and waits only
   for those who hold one. A thread that cannot be started is done without. */
#include <pthread.h>
#include <sched.h>
#include <signal.h>

#define CREW_STACK_BYTES (1 << 20)
#define CREW_PATIENCE 400 /* yields before a thread sleeps: about the gap between two calls of one run */

typedef void (*Task)(void* context, Py_ssize_t number, int seat);

typedef struct Round {
    Task task;
    void* context;
    Py_ssize_t next, count;
    int seats, seated, working; /* the caller has seat 0 */
    struct Round* later;
} Round;

static struct {
    pthread_mutex_t lock;
    pthread_cond_t posted, finished;
    Round* rounds;
    int size, wanted; /* threads that exist, and seats that the open rounds offer them */
    unsigned posts;
} crew = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, PTHREAD_COND_INITIALIZER, NULL, 0, 0, 0};

#define LOAD(x) __atomic_load_n(&(x), __ATOMIC_ACQUIRE)
#define ADD(x, n) __atomic_fetch_add(&(x), n, __ATOMIC_ACQ_REL)

static void take_tasks(Round* round, int seat) {
    for (Py_ssize_t number; (number = ADD(round->next, 1)) < round->count;)
        round->task(round->context, number, seat);
}

/* OMP_PROC_BIND pins the first thread to one place, and a new thread would inherit that. */
static void leave_bound_place(void) {
#if defined(_OPENMP) && defined(__linux__)
    cpu_set_t all;
    int cpus[CPU_SETSIZE], places = omp_get_num_places();
    CPU_ZERO(&all);
    for (int place = 0; place < places; place++) {
        int count = omp_get_place_num_procs(place);
        if (count > CPU_SETSIZE) return;
        omp_get_place_proc_ids(place, cpus);
        for (int i = 0; i < count; i++) CPU_SET(cpus[i], &all);
    }
    if (places) sched_setaffinity(0, sizeof(all), &all);
#endif
}

static void* serve(void* unused) {
    leave_bound_place();
    pthread_mutex_lock(&crew.lock);
    for (;;) {
        Round* round = crew.rounds;
        while (round && (round->seated == round->seats || LOAD(round->next) >= round->count)) round = round->later;
        unsigned posts = crew.posts;
        if (round) {
            int seat = round->seated++;
            ADD(round->working, 1);
            pthread_mutex_unlock(&crew.lock);
            take_tasks(round, seat);
            pthread_mutex_lock(&crew.lock);
            if (ADD(round->working, -1) == 1) pthread_cond_broadcast(&crew.finished);
            continue;
        }
        pthread_mutex_unlock(&crew.lock);
        for (int i = 0; i < CREW_PATIENCE && LOAD(crew.posts) == posts; i++) sched_yield();
        pthread_mutex_lock(&crew.lock);
        if (crew.posts == posts) pthread_cond_wait(&crew.posted, &crew.lock);
    }
    return unused;
}

static void forget_crew(void) {
    pthread_mutex_init(&crew.lock, NULL);
    pthread_cond_init(&crew.posted, NULL);
    pthread_cond_init(&crew.finished, NULL);
    crew.rounds = NULL;
    crew.size = crew.wanted = 0;
}

static void prepare_crew(void) { pthread_atfork(NULL, NULL, forget_crew); }

static void hire(void) {
    pthread_attr_t attributes;
    pthread_t thread;
    sigset_t all, old;
    sigfillset(&all); /* Ctrl-C is for Python's threads */
    pthread_sigmask(SIG_SETMASK, &all, &old);
    pthread_attr_init(&attributes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    pthread_attr_setstacksize(&attributes, CREW_STACK_BYTES);
    while (crew.size < crew.wanted && !pthread_create(&thread, &attributes, serve, NULL)) crew.size++;
    pthread_attr_destroy(&attributes);
    pthread_sigmask(SIG_SETMASK, &old, NULL);
}

/* Run task(context, i, seat) for each i below count. No two threads have one seat, and it is below threads. */
static void share_out(Task task, void* context, Py_ssize_t count, int threads) {
    Round round = {task, context, 0, count, threads < count ? threads : (int)count, 1, 0, NULL};
    if (round.seats < 2) {
        for (Py_ssize_t number = 0; number < count; number++) task(context, number, 0);
        return;
    }
    pthread_mutex_lock(&crew.lock);
    round.later = crew.rounds;
    crew.rounds = &round;
    crew.wanted += round.seats - 1;
    ADD(crew.posts, 1);
    if (crew.size < crew.wanted) hire();
    pthread_mutex_unlock(&crew.lock);
    for (int i = 1; i < round.seats; i++) pthread_cond_signal(&crew.posted);

    take_tasks(&round, 0);
    for (int i = 0; i < CREW_PATIENCE && LOAD(round.working); i++) sched_yield();
    pthread_mutex_lock(&crew.lock);
    while (round.working) pthread_cond_wait(&crew.finished, &crew.lock);
    Round** link = &crew.rounds;
    while (*link != &round) link = &(*link)->later;
    *link = round.later;
    crew.wanted -= round.seats - 1;
    pthread_mutex_unlock(&crew.lock);
}

#undef LOAD
#undef ADD
