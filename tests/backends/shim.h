// Runs CUDA kernels on the host. Each thread of a block is a fibre, which runs alone from one barrier
// to the next. A missing barrier then shows as a difference between the two orders of the threads.
#include <ucontext.h>

#include <cfenv>
#include <cstddef>
#include <functional>
#include <utility>

#define __global__
#define __device__
#define __shared__ static

static struct { unsigned x; } threadIdx, blockIdx, blockDim;

static ucontext_t scheduler, fibres[MAX_THREADS];
static char stacks[MAX_THREADS][1 << 15];
static bool finished;
static std::function<void()> body;

static void __syncthreads() { swapcontext(&fibres[threadIdx.x], &scheduler); }

static void fibre() {
    for (;;) {  // the same fibres serve every block
        body();
        finished = true;
        __syncthreads();
    }
}

// False if some threads wait at a barrier that others have returned before.
static bool run_block(bool reverse) {
    for (;;) {
        unsigned done = 0;
        for (unsigned i = 0; i < blockDim.x; ++i) {
            threadIdx.x = reverse ? blockDim.x - 1 - i : i;
            finished = false;
            swapcontext(&scheduler, &fibres[threadIdx.x]);
            done += finished;
        }
        if (done) return done == blockDim.x;
    }
}

template <typename... Types, std::size_t... Positions>
static void call(void (*kernel)(Types...), void** arguments, std::index_sequence<Positions...>) {
    kernel(*static_cast<Types*>(arguments[Positions])...);
}

// Like cuLaunchKernel, this takes the address of each argument.
template <typename... Types>
static bool launch(void (*kernel)(Types...), unsigned grid, unsigned block, void** arguments, bool reverse) {
    body = [=] { call(kernel, arguments, std::index_sequence_for<Types...>()); };
    blockDim.x = block;
    std::fenv_t environment;
    std::fegetenv(&environment);
#ifdef __SSE__
    __builtin_ia32_ldmxcsr(__builtin_ia32_stmxcsr() | 0x8040);  // CuPy compiles with denormals flushed
#endif
    for (unsigned i = 0; i < block; ++i) {
        getcontext(&fibres[i]);
        fibres[i].uc_stack.ss_sp = stacks[i];
        fibres[i].uc_stack.ss_size = sizeof stacks[i];
        makecontext(&fibres[i], fibre, 0);
    }
    bool together = true;
    for (unsigned i = 0; i < grid && together; ++i) {
        blockIdx.x = reverse ? grid - 1 - i : i;
        together = run_block(reverse);
    }
    std::fesetenv(&environment);
    return together;
}

#define EXPORT(name)                                                                              \
    extern "C" bool launch_##name(unsigned grid, unsigned block, void** arguments, bool reverse) { \
        return launch(name, grid, block, arguments, reverse);                                     \
    }
