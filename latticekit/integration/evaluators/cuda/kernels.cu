// The integrator's kernels. source.py puts before this: the types u64 and lk_real; the constants LK_DIM,
// LK_PARAMETERS, LK_MAXIMA, LK_PEAK, LK_ROWS and LK_THREADS; lk_map and lk_add, from the formulas that the CPU runs;
// and for a fused integrand LK_PARTS and lk_value.
//
// Sums go to out[shift][part][row][block]. The rows 0 and 1 are the high and the low word of the compensated sum,
// and those from LK_MAXIMA on are maxima.

// The point k, with a weight and a clearance. {k z / n + shift} is held in 64-bit fixed point, and z / n in 128 bits,
// so it is right to 2^-63 for every k, with no division.
__device__ inline void lk_point(u64 k, const u64* fractions, const u64* shift, const double* table, lk_real* x,
                                u64 stride, double& weight, double& clearance) {
    weight = 1;
    clearance = 1e300;
#pragma unroll(LK_DIM <= 24 ? LK_DIM : 1)
    for (int j = 0; j < LK_DIM; j++) {
        const u64 fixed = k * fractions[3 * j] + __umul64hi(k, fractions[3 * j + 1]) + fractions[3 * j + 2] + shift[j];
        double mapped[3];
        lk_map((double)((long long)fixed >> 12) * 0x1p-52, table + j * LK_PARAMETERS, mapped);
        x[j * stride] = (lk_real)mapped[0];
        weight *= mapped[1];
        clearance = fmin(clearance, mapped[2]);
    }
}

__device__ inline void lk_clear(double* sums) {
    for (int row = 0; row < LK_ROWS; row++) sums[row] = LK_MAXIMA <= row && row < LK_PEAK ? -0x1.fffffffffffffp1023 : 0;
}

__device__ inline void lk_merge(double* into, u64 into_stride, const double* from, u64 from_stride) {
    const double a = into[0], b = from[0], high = a + b, part = high - a;
    for (int row = 0; row < LK_MAXIMA; row++) into[row * into_stride] += from[row * from_stride];
    for (int row = LK_MAXIMA; row < LK_ROWS; row++)
        into[row * into_stride] = fmax(into[row * into_stride], from[row * from_stride]);
    into[into_stride] += (a - (high - part)) + (b - part);
}

// Add the sums of a block's threads to its place in `out`, in a fixed order.
__device__ inline void lk_reduce(const double* sums, double* out) {
    __shared__ double all[LK_ROWS][LK_THREADS];
    for (int row = 0; row < LK_ROWS; row++) all[row][threadIdx.x] = sums[row];
    for (unsigned half = LK_THREADS / 2; half; half /= 2) {
        __syncthreads();
        if (threadIdx.x < half) lk_merge(&all[0][threadIdx.x], LK_THREADS, &all[0][threadIdx.x + half], LK_THREADS);
    }
    if (threadIdx.x == 0) lk_merge(out + blockIdx.x, gridDim.x, &all[0][0], LK_THREADS);
    __syncthreads();
}

#define LK_EACH(i, count) \
    for (u64 i = (u64)blockIdx.x * LK_THREADS + threadIdx.x; i < (count); i += (u64)gridDim.x * LK_THREADS)

#ifdef LK_PARTS

// Points, integrand and sums at once, for the shift blockIdx.y. No point is stored.
extern "C" __global__ void __launch_bounds__(LK_THREADS)
    lk_fused(u64 first, u64 count, const u64* fractions, const u64* shifts,
             const double* table, const double* args, double* out) {
    double sums[LK_PARTS][LK_ROWS];
    for (int part = 0; part < LK_PARTS; part++) lk_clear(sums[part]);
    LK_EACH(i, count) {
        // Read the lattice from cache for each point. Kept in registers, it would crowd out the integrand.
        asm volatile("" ::: "memory");
        lk_real x[LK_DIM];
        double weight, clearance, value[LK_PARTS];
        lk_point(first + i, fractions, shifts + blockIdx.y * LK_DIM, table, x, 1, weight, clearance);
        lk_value(x, args, value);
        for (int part = 0; part < LK_PARTS; part++)
            lk_add(sums[part], value[part], __dmul_rn(value[part], weight), clearance);
    }
#pragma unroll
    for (int part = 0; part < LK_PARTS; part++)
        lk_reduce(sums[part], out + ((u64)blockIdx.y * LK_PARTS + part) * LK_ROWS * gridDim.x);
}

// The integrand at given points, one in each row.
extern "C" __global__ void __launch_bounds__(LK_THREADS)
    lk_values(u64 count, lk_real* x, const double* args, double* out) {
    LK_EACH(i, count) lk_value(x + i * LK_DIM, args, out + i * LK_PARTS);
}

#else

// A block of points in shape (dim, count), and their weights and clearances in shape (2, count).
extern "C" __global__ void __launch_bounds__(LK_THREADS)
    lk_points(u64 first, u64 count, const u64* fractions, const u64* shift, const double* table, lk_real* x,
              double* weights) {
    LK_EACH(i, count) {
        double weight, clearance;
        lk_point(first + i, fractions, shift, table, x + i, count, weight, clearance);
        weights[i] = weight;
        weights[count + i] = clearance;
    }
}

// The weighted sums of values in shape (parts, count).
extern "C" __global__ void __launch_bounds__(LK_THREADS)
    lk_sum(u64 parts, u64 count, const double* values, const double* weights, double* out) {
    for (u64 part = 0; part < parts; part++) {
        double sums[LK_ROWS];
        lk_clear(sums);
        LK_EACH(i, count) {
            const double value = values[part * count + i];
            lk_add(sums, value, __dmul_rn(value, weights[i]), weights[count + i]);
        }
        lk_reduce(sums, out + part * LK_ROWS * gridDim.x);
    }
}

#endif
