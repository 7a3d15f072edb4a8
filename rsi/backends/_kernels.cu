// Pivoting on a GPU: full-pivot LU and MaxVol swaps. `_kernels.py` launches these.
//
// Both take a pivot row and subtract a multiple of it from every row, so a step is two launches:
// `choose` on one block, then `eliminate` or `exchange` on a block per row. The count of steps taken
// stays on the device. Once it falls behind `step`, launches do nothing, so the host need not wait.
//
// Matrices are row-major with a peak near 1, so that squared magnitudes stay in range. Blocks have a
// power of two of threads. Without atomics, results do not depend on the order that threads run in.
// The options define REAL, IS_COMPLEX and MAX_THREADS.

typedef REAL Real;

#if IS_COMPLEX
struct alignas(2 * sizeof(Real)) Number {
    Real re, im;
};
__device__ Number operator-(Number a, Number b) { return {a.re - b.re, a.im - b.im}; }
__device__ Number operator*(Number a, Number b) {
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
__device__ Number operator/(Number a, Real b) { return {a.re / b, a.im / b}; }
__device__ Number conjugate(Number a) { return {a.re, -a.im}; }
__device__ Real squared(Number a) { return a.re * a.re + a.im * a.im; }
#else
typedef Real Number;
__device__ Number conjugate(Number a) { return a; }
__device__ Real squared(Number a) { return a * a; }
#endif

enum { STEPS, PIVOT_ROW, PIVOT_COLUMN };  // the entries of `state`
enum { PIVOT_SIZE, FIRST_SIZE };          // the entries of `levels`

struct Candidate {
    Real size;  // a squared magnitude
    int index;
};

__device__ Candidate combine(Candidate a, Candidate b) {
    return b.size > a.size || (b.size == a.size && b.index < a.index) ? b : a;
}

// Every thread of the block gets the best of all their candidates.
__device__ Candidate over_block(Candidate value) {
    __shared__ Candidate slots[MAX_THREADS];
    slots[threadIdx.x] = value;
    __syncthreads();
    for (unsigned reach = blockDim.x / 2; reach > 0; reach /= 2) {
        if (threadIdx.x < reach) slots[threadIdx.x] = combine(slots[threadIdx.x], slots[threadIdx.x + reach]);
        __syncthreads();
    }
    return slots[0];
}

// Record what this block's row offers as a pivot. A thread reads only entries that it wrote itself.
__device__ void rate_row(const Number* row, Real* sizes, int* columns, int width) {
    Candidate best = {0, 0};
    for (int j = threadIdx.x; j < width; j += blockDim.x) best = combine(best, Candidate{squared(row[j]), j});
    best = over_block(best);
    if (threadIdx.x == 0) {
        sizes[blockIdx.x] = best.size;
        columns[blockIdx.x] = best.index;
    }
}

// The multiple of the pivot row to take from this block's row.
__device__ Number multiplier(const Number* row, const Number* pivot, const int* state, Real size) {
    const int column = state[PIVOT_COLUMN];
    const Number overlap = row[column] * conjugate(pivot[column]);
    __syncthreads();  // all have read the entry before its thread overwrites it
    // Exactly 1 clears the pivot row exactly, which makes the interpolation the identity on it.
    return (int)blockIdx.x == state[PIVOT_ROW] ? Number{1} : overlap / size;
}

extern "C" __global__ void rate(const Number* matrix, Real* sizes, int* columns, int width) {
    rate_row(matrix + (size_t)blockIdx.x * width, sizes, columns, width);
}

// Take the best row as the pivot of `step`, unless it is no larger than `bound` or `rtol` times the first.
extern "C" __global__ void choose(
    const Number* matrix, const Real* sizes, const int* columns, Number* pivot, int* state, Real* levels,
    int height, int width, double rtol, double bound, int step
) {
    if (state[STEPS] != step) return;
    Candidate best = {0, 0};
    for (int i = threadIdx.x; i < height; i += blockDim.x) best = combine(best, Candidate{sizes[i], i});
    best = over_block(best);
    if (best.size <= bound * bound || (step > 0 && best.size <= rtol * rtol * levels[FIRST_SIZE])) return;

    for (int j = threadIdx.x; j < width; j += blockDim.x) pivot[j] = matrix[(size_t)best.index * width + j];
    if (threadIdx.x == 0) {
        state[STEPS] = step + 1;
        state[PIVOT_ROW] = best.index;
        state[PIVOT_COLUMN] = columns[best.index];
        levels[PIVOT_SIZE] = best.size;
        if (step == 0) levels[FIRST_SIZE] = best.size;
    }
}

// One step of LU. `lower` starts as zeros and gets the multipliers.
extern "C" __global__ void eliminate(
    Number* matrix, Real* sizes, int* columns, const Number* pivot, const int* state, const Real* levels,
    long long* rows, Number* lower, int width, int max_rank, int step
) {
    if (state[STEPS] != step + 1 || sizes[blockIdx.x] == 0) return;
    Number* row = matrix + (size_t)blockIdx.x * width;
    const Number factor = multiplier(row, pivot, state, levels[PIVOT_SIZE]);
    const int column = state[PIVOT_COLUMN];
    for (int j = threadIdx.x; j < width; j += blockDim.x) {
        row[j] = j == column ? Number{} : row[j] - factor * pivot[j];
    }
    rate_row(row, sizes, columns, width);
    if (threadIdx.x == 0) {
        lower[(size_t)blockIdx.x * max_rank + step] = factor;
        if ((int)blockIdx.x == state[PIVOT_ROW]) rows[step] = blockIdx.x;
    }
}

// One MaxVol swap in an interpolation matrix: the pivot's row replaces the one that its column stood for.
extern "C" __global__ void exchange(
    Number* matrix, Real* sizes, int* columns, const Number* pivot, const int* state, const Real* levels,
    long long* rows, int width, int step
) {
    if (state[STEPS] != step + 1) return;
    Number* row = matrix + (size_t)blockIdx.x * width;
    const Number factor = multiplier(row, pivot, state, levels[PIVOT_SIZE]);
    const int column = state[PIVOT_COLUMN];
    for (int j = threadIdx.x; j < width; j += blockDim.x) {
        row[j] = j == column ? factor : row[j] - factor * pivot[j];
    }
    rate_row(row, sizes, columns, width);
    if (threadIdx.x == 0 && (int)blockIdx.x == state[PIVOT_ROW]) rows[column] = blockIdx.x;
}

// Solve `result @ lower[rows] = lower` on the first `rank` columns; `lower[rows]` is unit lower triangular.
extern "C" __global__ void substitute(
    const Number* lower, const long long* rows, Number* result, int max_rank, int rank
) {
    Number* row = result + (size_t)blockIdx.x * rank;
    for (int j = threadIdx.x; j < rank; j += blockDim.x) row[j] = lower[(size_t)blockIdx.x * max_rank + j];
    for (int k = rank - 1; k > 0; --k) {
        __syncthreads();  // row[k] is final
        const Number factor = row[k];
        const Number* known = lower + rows[k] * max_rank;
        for (int j = threadIdx.x; j < k; j += blockDim.x) row[j] = row[j] - factor * known[j];
    }
}
