//! ISA-L's CRC-32C, the peer of the fused operations. It is used if the host has the library.

use std::ffi::c_int;

/// `unsigned crc32_iscsi(unsigned char *buffer, int len, unsigned init_crc)`
type Crc32Iscsi = unsafe extern "C" fn(*const u8, c_int, u32) -> u32;

pub struct IsalCrc {
    function: Crc32Iscsi,
    _loaded: libloading::Library,
}

impl IsalCrc {
    pub fn load() -> Option<Self> {
        // SAFETY: this is the system's ISA-L, whose function has this type. `loaded` is kept for as long as that is.
        unsafe {
            let loaded = libloading::Library::new("libisal.so.2").ok()?;
            let function = *loaded.get::<Crc32Iscsi>("crc32_iscsi").ok()?;
            Some(Self { function, _loaded: loaded })
        }
    }

    #[inline(always)]
    pub fn crc(&self, bytes: &[u8]) -> u32 {
        let len = c_int::try_from(bytes.len()).expect("a frame is far below 2 GiB");
        // SAFETY: the function only reads these bytes.
        unsafe { (self.function)(bytes.as_ptr(), len, 0) }
    }
}
