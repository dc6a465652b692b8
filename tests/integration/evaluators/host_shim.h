// Runs CUDA kernels on the host. A block's threads are fibres that take turns from barrier to barrier; blocks run one
// after another. Threads start in descending order, so code that lacks a barrier reads what is not yet written.
#include <math.h>
#include <stdlib.h>
#include <ucontext.h>

#define __device__
#define __global__
#define __launch_bounds__(threads)
#define __shared__ static thread_local

typedef unsigned long long Word;
typedef void (*Kernel)(Word, Word, Word, Word, Word, Word, Word, Word, Word, Word);
struct Index { unsigned x, y; };
struct Fibre { ucontext_t context; bool done; char stack[1 << 16]; };

static thread_local Index threadIdx, blockIdx, blockDim, gridDim;
static thread_local ucontext_t scheduler;
static thread_local Fibre* fibres;
static thread_local Kernel running;
static thread_local const Word* words;

inline Word __umul64hi(Word a, Word b) { return (unsigned __int128)a * b >> 64; }
inline double __dmul_rn(double a, double b) { return a * b; }
inline void __syncthreads() { swapcontext(&fibres[threadIdx.x].context, &scheduler); }

static void run_fibre() {
    running(words[0], words[1], words[2], words[3], words[4], words[5], words[6], words[7], words[8], words[9]);
    fibres[threadIdx.x].done = true;
}

// Returns 1 if some threads of a block waited at a barrier that the others never reached.
extern "C" int launch(Kernel kernel, unsigned columns, unsigned rows, unsigned threads, const Word* arguments) {
    running = kernel, words = arguments, gridDim = {columns, rows}, blockDim = {threads, 1};
    fibres = (Fibre*)malloc(threads * sizeof(Fibre));
    unsigned done = threads;
    for (unsigned block = 0; block < columns * rows && done == threads; block++) {
        blockIdx = {block % columns, block / columns};
        for (Fibre* fibre = fibres; fibre < fibres + threads; fibre++) {
            getcontext(&fibre->context);
            fibre->context.uc_stack = {fibre->stack, 0, sizeof fibre->stack};
            fibre->context.uc_link = &scheduler;
            fibre->done = false;
            makecontext(&fibre->context, run_fibre, 0);
        }
        for (done = 0; !done;)
            for (threadIdx.x = threads; threadIdx.x--;) {
                swapcontext(&scheduler, &fibres[threadIdx.x].context);
                done += fibres[threadIdx.x].done;
            }
    }
    free(fibres);
    return done != threads;
}
