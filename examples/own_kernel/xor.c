/* A kernel to start from, with ISA-L's signature. The last of the pointers is the destination. */
int xor_gen(int vects, int len, void **array) {
    unsigned char *dst = array[vects - 1];
    const unsigned char *a = array[0], *b = array[1];
    for (int i = 0; i < len; i++) dst[i] = a[i] ^ b[i];
    for (int source = 2; source < vects - 1; source++) {
        const unsigned char *next = array[source];
        for (int i = 0; i < len; i++) dst[i] ^= next[i];
    }
    return 0;
}
