//! The two forms in which a fused function may return its CRC-32C.

use serde::Serialize;

/// Castagnoli's, with its bits reversed. So the top bit of a word stands for x⁰.
const POLYNOMIAL: u32 = 0x82f6_3b78;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum CrcForm {
    /// From 0, with no final XOR, as in a frame
    #[default]
    Linear,
    /// From all ones, and inverted at the end
    Standard,
}

impl CrcForm {
    /// Turns the linear CRC of `len` bytes into this form, or back. The two differ by this form's CRC of as many zeros.
    pub fn of_linear(self, crc: u32, len: usize) -> u32 {
        if self == Self::Linear {
            return crc;
        }
        // Each zero byte multiplies the register by x⁸.
        let (mut register, mut power) = (u32::MAX, 1 << (31 - 8));
        for bit in 0..usize::BITS - len.leading_zeros() {
            if len >> bit & 1 == 1 {
                register = product(register, power);
            }
            power = product(power, power);
        }
        crc ^ !register
    }

    /// What is wrong with a function that `returned` that for `len` bytes whose linear CRC is `right`, if anything is.
    pub fn check(self, returned: u32, right: u32, len: usize) -> Result<(), String> {
        let expected = self.of_linear(right, len);
        let (other, flag) = if self == Self::Linear { (Self::Standard, "standard") } else { (Self::Linear, "linear") };
        if returned == expected {
            return Ok(());
        }
        let hint = if returned == other.of_linear(right, len) {
            format!("; that is right for --crc {flag}")
        } else {
            String::new()
        };
        Err(format!("returned the CRC {returned:#010x}, which should be {expected:#010x}{hint}"))
    }
}

/// Of two polynomials, modulo the CRC's.
fn product(a: u32, b: u32) -> u32 {
    let times_x = |value: u32| (value >> 1) ^ ((value & 1) * POLYNOMIAL);
    (0..32).fold(0, |sum, bit| times_x(sum) ^ ((a >> bit & 1) * b))
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_standard_form_has_the_published_check_value() {
        let linear = oxcard_kernels::scalar().crc(b"123456789");
        assert_eq!(super::CrcForm::Standard.of_linear(linear, 9), 0xe306_9283);
    }
}
