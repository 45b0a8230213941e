//! Codes three blocks into one parity and recovers one of them, with each kernel that this processor can run.

use oxcard::kernels;

fn main() {
    let [a, b, c] = [1, 2, 3].map(|step| Vec::from_iter((0..4_096).map(|place| (place * step) as u8)));
    for kernel in kernels::available() {
        let mut parity = vec![0; a.len()];
        let crc = kernel.xor_crc(&mut parity, &[&a, &b, &c]);
        assert_eq!(crc, kernel.crc(&a) ^ kernel.crc(&b) ^ kernel.crc(&c), "the CRC is linear");

        kernel.xor_in_place(&mut parity, &[&a, &c]);
        assert_eq!(parity, b);
        println!("{:8} parity CRC {crc:08x}, block recovered", kernel.name());
    }
}
