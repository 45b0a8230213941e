#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    oxcard::fuzzing::workbook(bytes);
});
