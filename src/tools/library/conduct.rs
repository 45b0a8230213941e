//! Calls a function, and checks that it keeps the calling convention.
//!
//! A trampoline puts a known value in each register that a callee must save, notes the floating-point control state,
//! and looks at both again after the call. It then puts everything back, so a breach harms nothing.

use crate::base::hash::mix;

/// Every signature has at most four integer or pointer arguments, and a callee ignores those beyond its own.
pub type RawFunction = unsafe extern "C" fn(usize, usize, usize, usize) -> usize;

/// The trampolines address these fields by their offsets.
#[repr(C)]
struct Record {
    function: RawFunction, // 0
    arguments: [usize; 4], // 8
    result: usize,         // 40
    before: [u64; SLOTS],  // 48
    after: [u64; SLOTS],   // 208
}

const SLOTS: usize = 20;
const WHOLE: u64 = u64::MAX;

/// Whether this processor's registers are checked.
pub const IS_CHECKED: bool = cfg!(any(target_arch = "x86_64", target_arch = "aarch64"));

/// Calls `function`. Returns its result, or else what it failed to preserve.
///
/// # Safety
///
/// It must be sound to call `function` with these `arguments`.
pub unsafe fn call(function: RawFunction, arguments: [usize; 4]) -> Result<usize, String> {
    const KNOWN: [u64; SLOTS] = {
        let mut values = [0; SLOTS];
        let mut slot = 0;
        while slot < SLOTS {
            values[slot] = mix(0, slot as u64);
            slot += 1;
        }
        values
    };
    let mut record = Record { function, arguments, result: 0, before: KNOWN, after: [0; SLOTS] };
    // SAFETY: the caller vouches for the call, and the trampoline restores all that it must save itself.
    unsafe { trampoline(&raw mut record) };
    for (slot, (name, bits)) in STATE.iter().enumerate() {
        if (record.before[slot] ^ record.after[slot]) & bits != 0 {
            return Err(format!("changed {name}, which a function must preserve"));
        }
    }
    Ok(record.result)
}

/// Makes `call`, and says whether it left anything in the upper halves of the vector registers. Until a `vzeroupper` that
/// slows its caller's SSE code on many processors.
pub fn dirties_upper_halves<T>(call: impl FnOnce() -> T) -> (T, bool) {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx") {
        let mut halves = [0_u128; 16];
        // SAFETY: the processor has AVX, and the registers that this changes are declared as clobbered.
        unsafe { std::arch::asm!("vzeroupper", clobber_abi("C")) };
        let result = call();
        // SAFETY: it stores 16 bytes for each of the 16 registers, which `halves` has room for.
        unsafe {
            std::arch::asm!(
                ".irp n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15",
                "vextractf128 xmmword ptr [{halves} + 16 * \\n], ymm\\n, 1",
                ".endr",
                halves = in(reg) halves.as_mut_ptr(),
            );
        }
        return (result, halves != [0; 16]);
    }
    (call(), false)
}

/// The name of each slot, and the bits of it that must not change.
#[cfg(target_arch = "x86_64")]
const STATE: &[(&str, u64)] = &[
    ("rbx", WHOLE),
    ("rbp", WHOLE),
    ("r12", WHOLE),
    ("r13", WHOLE),
    ("r14", WHOLE),
    ("r15", WHOLE),
    ("the control bits of MXCSR", 0xffc0),
    ("the x87 control word", 0xffff),
    ("the direction flag", 0x400),
    ("the x87 register stack (as MMX code does without emms)", 0xffff),
];

#[cfg(target_arch = "x86_64")]
#[unsafe(naked)]
unsafe extern "C" fn trampoline(record: *mut Record) {
    std::arch::naked_asm!(
        "push rbx; push rbp; push r12; push r13; push r14; push r15; push rdi",
        "mov rbx, [rdi + 48]; mov rbp, [rdi + 56]; mov r12, [rdi + 64]",
        "mov r13, [rdi + 72]; mov r14, [rdi + 80]; mov r15, [rdi + 88]",
        "stmxcsr [rdi + 96]; fnstcw [rdi + 104]",
        // At a call the direction flag is clear, and every x87 register is tagged as empty.
        "mov qword ptr [rdi + 112], 0; mov qword ptr [rdi + 120], 0xffff",
        "mov rax, [rdi]; mov rsi, [rdi + 16]; mov rdx, [rdi + 24]; mov rcx, [rdi + 32]; mov rdi, [rdi + 8]",
        "call rax",
        "pop rdi; mov [rdi + 40], rax",
        "mov [rdi + 208], rbx; mov [rdi + 216], rbp; mov [rdi + 224], r12",
        "mov [rdi + 232], r13; mov [rdi + 240], r14; mov [rdi + 248], r15",
        "stmxcsr [rdi + 256]; fnstcw [rdi + 264]",
        "pushfq; pop qword ptr [rdi + 272]; cld",
        // The tag word is the third field of the x87 environment, which goes in the red zone.
        "fnstenv [rsp - 32]; movzx eax, word ptr [rsp - 24]; mov [rdi + 280], rax; emms",
        "ldmxcsr [rdi + 96]; fldcw [rdi + 104]",
        "pop r15; pop r14; pop r13; pop r12; pop rbp; pop rbx; ret",
    )
}

#[cfg(target_arch = "aarch64")]
const STATE: &[(&str, u64)] = &[
    ("x19", WHOLE),
    ("x20", WHOLE),
    ("x21", WHOLE),
    ("x22", WHOLE),
    ("x23", WHOLE),
    ("x24", WHOLE),
    ("x25", WHOLE),
    ("x26", WHOLE),
    ("x27", WHOLE),
    ("x28", WHOLE),
    ("d8", WHOLE),
    ("d9", WHOLE),
    ("d10", WHOLE),
    ("d11", WHOLE),
    ("d12", WHOLE),
    ("d13", WHOLE),
    ("d14", WHOLE),
    ("d15", WHOLE),
    ("x29", WHOLE),
    ("FPCR", WHOLE),
];

#[cfg(target_arch = "aarch64")]
#[unsafe(naked)]
unsafe extern "C" fn trampoline(record: *mut Record) {
    std::arch::naked_asm!(
        "stp x29, x30, [sp, #-176]!",
        "stp x19, x20, [sp, #16]",
        "stp x21, x22, [sp, #32]",
        "stp x23, x24, [sp, #48]",
        "stp x25, x26, [sp, #64]",
        "stp x27, x28, [sp, #80]",
        "stp d8, d9, [sp, #96]",
        "stp d10, d11, [sp, #112]",
        "stp d12, d13, [sp, #128]",
        "stp d14, d15, [sp, #144]",
        "str x0, [sp, #160]",
        // The known values go in.
        "ldp x19, x20, [x0, #48]",
        "ldp x21, x22, [x0, #64]",
        "ldp x23, x24, [x0, #80]",
        "ldp x25, x26, [x0, #96]",
        "ldp x27, x28, [x0, #112]",
        "ldp d8, d9, [x0, #128]",
        "ldp d10, d11, [x0, #144]",
        "ldp d12, d13, [x0, #160]",
        "ldp d14, d15, [x0, #176]",
        "ldr x29, [x0, #192]",
        "mrs x9, fpcr",
        "str x9, [x0, #200]",
        "ldr x9, [x0]",
        "ldp x2, x3, [x0, #24]",
        "ldp x0, x1, [x0, #8]",
        "blr x9",
        // What is left of them comes out.
        "ldr x9, [sp, #160]",
        "str x0, [x9, #40]",
        "stp x19, x20, [x9, #208]",
        "stp x21, x22, [x9, #224]",
        "stp x23, x24, [x9, #240]",
        "stp x25, x26, [x9, #256]",
        "stp x27, x28, [x9, #272]",
        "stp d8, d9, [x9, #288]",
        "stp d10, d11, [x9, #304]",
        "stp d12, d13, [x9, #320]",
        "stp d14, d15, [x9, #336]",
        "mrs x10, fpcr",
        "stp x29, x10, [x9, #352]",
        "ldr x10, [x9, #200]",
        "msr fpcr, x10",
        "ldp x19, x20, [sp, #16]",
        "ldp x21, x22, [sp, #32]",
        "ldp x23, x24, [sp, #48]",
        "ldp x25, x26, [sp, #64]",
        "ldp x27, x28, [sp, #80]",
        "ldp d8, d9, [sp, #96]",
        "ldp d10, d11, [sp, #112]",
        "ldp d12, d13, [sp, #128]",
        "ldp d14, d15, [sp, #144]",
        "ldp x29, x30, [sp], #176",
        "ret",
    )
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
const STATE: &[(&str, u64)] = &[];

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
unsafe fn trampoline(record: *mut Record) {
    // SAFETY: the caller passes its own record, and vouches for the call.
    unsafe {
        let [a, b, c, d] = (*record).arguments;
        (*record).result = ((*record).function)(a, b, c, d);
    }
}

#[cfg(all(test, any(target_arch = "x86_64", target_arch = "aarch64")))]
mod tests {
    use super::*;

    /// A function that runs this assembly and returns.
    macro_rules! function {
        ($($assembly:literal),+) => {{
            #[unsafe(naked)]
            unsafe extern "C" fn function(_: usize, _: usize, _: usize, _: usize) -> usize {
                std::arch::naked_asm!($($assembly),+, "ret")
            }
            function as RawFunction
        }};
    }

    #[test]
    fn arguments_and_the_result_pass_through() {
        extern "C" fn digits(a: usize, b: usize, c: usize, d: usize) -> usize {
            a * 1_000 + b * 100 + c * 10 + d
        }
        // SAFETY: it only does arithmetic.
        assert_eq!(unsafe { call(digits, [1, 2, 3, 4]) }, Ok(1_234));
    }

    #[test]
    fn each_kind_of_breach_is_named_and_undone() {
        #[cfg(target_arch = "x86_64")]
        let breaches = [
            ("rbx", function!("inc rbx")),
            ("rbp", function!("mov ebp, ebp")),
            ("r15", function!("xchg r15, rax")),
            ("MXCSR", function!("push 0x9f80", "ldmxcsr [rsp]", "pop rax")),
            ("control word", function!("push 0x27f", "fldcw [rsp]", "pop rax")),
            ("direction", function!("std")),
            ("MMX", function!("pxor mm0, mm0")),
        ];
        #[cfg(target_arch = "aarch64")]
        let breaches = [
            ("x19", function!("mov x19, #0")),
            ("x28", function!("mov x28, #0")),
            ("x29", function!("mov x29, #0")),
            ("d8", function!("movi v8.16b, #0")),
            ("d15", function!("movi v15.16b, #0")),
            ("FPCR", function!("mov x9, #0x1000000", "msr fpcr, x9")),
        ];
        for (name, function) in breaches {
            // SAFETY: these touch no memory but their own stack, and the trampoline undoes the rest.
            let [breach, afterwards] = unsafe { [call(function, [0; 4]), call(function!("nop"), [0; 4])] };
            assert!(breach.as_ref().is_err_and(|breach| breach.contains(name)), "{name}: {breach:?}");
            assert!(afterwards.is_ok(), "{name}");
        }
    }
}
