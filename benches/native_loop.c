/* The compiler's best XOR, as a peer for `oxcard bench kernels`: a plain loop for each number of sources, behind
 * ISA-L's signature.
 *
 *   gcc -O3 -march=native -shared -fPIC native_loop.c -o native_loop.so */
typedef unsigned char byte;

static inline __attribute__((always_inline)) int sum(const int sources, long len, void **array) {
    const byte *in[32];
    for (int s = 0; s < sources; s++) in[s] = array[s];
    byte *restrict out = array[sources];
#pragma GCC ivdep
    for (long i = 0; i < len; i++) {
        byte x = in[0][i];
#pragma GCC unroll 32
        for (int s = 1; s < sources; s++) x ^= in[s][i];
        out[i] = x;
    }
    return 0;
}

/* Each count has a function of its own, so that two sources do not pay for the registers of sixteen. */
#define FIXED(n) static __attribute__((noinline)) int sum##n(long len, void **array) { return sum(n, len, array); }
FIXED(2) FIXED(3) FIXED(4) FIXED(8) FIXED(16)
static __attribute__((noinline)) int sum_any(int sources, long len, void **array) { return sum(sources, len, array); }

static __attribute__((noinline)) int sum_more(int vects, int len, void **array) {
    switch (vects - 1) {
    case 3: return sum3(len, array);
    case 4: return sum4(len, array);
    case 8: return sum8(len, array);
    case 16: return sum16(len, array);
    default: return vects < 3 || vects > 33 ? 1 : sum_any(vects - 1, len, array);
    }
}

/* Two sources skip the table of jumps, as they do in oxcard's kernel. */
int xor_gen(int vects, int len, void **array) {
    return __builtin_expect(vects == 3, 1) ? sum2(len, array) : sum_more(vects, len, array);
}
