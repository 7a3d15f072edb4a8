// Pivoting on a GPU: full-pivot LU, row-pivoted QR and MaxVol swaps. `_kernels.py` launches these.
//
// All three take a pivot row and subtract a multiple of it from every row, so a step is two launches:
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
__device__ Number operator+(Number a, Number b) { return {a.re + b.re, a.im + b.im}; }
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
enum { WHOLE_ROW = -1 };                  // in place of a column: QR pivots on the row's norm

struct Candidate {
    Real size;  // a squared magnitude
    int index;
};

__device__ Candidate combine(Candidate a, Candidate b) {
    return b.size > a.size || (b.size == a.size && b.index < a.index) ? b : a;
}

template <typename T>
__device__ T combine(T a, T b) {
    return a + b;
}

// Every thread of the block gets the combination of all their values.
template <typename T>
__device__ T over_block(T value) {
    __shared__ T slots[MAX_THREADS];
    slots[threadIdx.x] = value;
    __syncthreads();
    for (unsigned reach = blockDim.x / 2; reach > 0; reach /= 2) {
        if (threadIdx.x < reach) slots[threadIdx.x] = combine(slots[threadIdx.x], slots[threadIdx.x + reach]);
        __syncthreads();
    }
    value = slots[0];
    __syncthreads();  // the next call may now overwrite the slots
    return value;
}

// Record what this block's row offers as a pivot. A thread reads only entries that it wrote itself.
__device__ void rate_row(const Number* row, Real* sizes, int* columns, int width, bool by_norm) {
    Real mass = 0;
    Candidate best = {0, 0};
    for (int j = threadIdx.x; j < width; j += blockDim.x) {
        mass += squared(row[j]);
        best = combine(best, Candidate{squared(row[j]), j});
    }
    best = by_norm ? Candidate{over_block(mass), WHOLE_ROW} : over_block(best);
    if (threadIdx.x == 0) {
        sizes[blockIdx.x] = best.size;
        columns[blockIdx.x] = best.index;
    }
}

// The multiple of the pivot row to take from this block's row.
__device__ Number multiplier(const Number* row, const Number* pivot, const int* state, Real size, int width) {
    const int column = state[PIVOT_COLUMN];
    Number overlap = {};
    if (column == WHOLE_ROW) {
        for (int j = threadIdx.x; j < width; j += blockDim.x) overlap = overlap + row[j] * conjugate(pivot[j]);
        overlap = over_block(overlap);
    } else {
        overlap = row[column] * conjugate(pivot[column]);
        __syncthreads();  // all have read the entry before its thread overwrites it
    }
    // Exactly 1 clears the pivot row exactly, which makes the interpolation the identity on it.
    return (int)blockIdx.x == state[PIVOT_ROW] ? Number{1} : overlap / size;
}

extern "C" __global__ void rate(const Number* matrix, Real* sizes, int* columns, int width, int by_norm) {
    rate_row(matrix + (size_t)blockIdx.x * width, sizes, columns, width, by_norm);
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

// One step of LU, or of QR by modified Gram-Schmidt. `lower` starts as zeros and gets the multipliers.
extern "C" __global__ void eliminate(
    Number* matrix, Real* sizes, int* columns, const Number* pivot, const int* state, const Real* levels,
    long long* rows, Number* lower, int width, int max_rank, int step
) {
    if (state[STEPS] != step + 1 || sizes[blockIdx.x] == 0) return;
    Number* row = matrix + (size_t)blockIdx.x * width;
    const Number factor = multiplier(row, pivot, state, levels[PIVOT_SIZE], width);
    const int column = state[PIVOT_COLUMN];
    for (int j = threadIdx.x; j < width; j += blockDim.x) {
        row[j] = j == column ? Number{} : row[j] - factor * pivot[j];
    }
    rate_row(row, sizes, columns, width, column == WHOLE_ROW);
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
    const Number factor = multiplier(row, pivot, state, levels[PIVOT_SIZE], width);
    const int column = state[PIVOT_COLUMN];
    for (int j = threadIdx.x; j < width; j += blockDim.x) {
        row[j] = j == column ? factor : row[j] - factor * pivot[j];
    }
    rate_row(row, sizes, columns, width, false);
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
