//! A user's own kernel, loaded at run time. It has the signature of ISA-L's `xor_gen`.

use std::ffi::{c_int, c_void};
use std::fmt;
use std::path::{Path, PathBuf};

use arrayvec::ArrayVec;

use super::cases::MOST_SOURCES;
use crate::base::error::{Error, Result};

/// `int xor_gen(int vects, int len, void **array)`. The last of the `vects` pointers is the destination.
type XorGen = unsafe extern "C" fn(c_int, c_int, *mut *mut c_void) -> c_int;

#[derive(Clone, Debug)]
pub struct LibraryName {
    pub path: PathBuf,
    pub symbol: String,
}

pub struct Library {
    function: XorGen,
    _loaded: libloading::Library,
}

impl LibraryName {
    /// Loads the library, which runs its code: the user vouches for it by naming it.
    pub fn load(&self) -> Result<Library> {
        // The loader seeks a bare name on its own path and never in the current folder.
        let path = if self.path.is_file() { Path::new(".").join(&self.path) } else { self.path.clone() };
        let refuse = |problem: String, mend: &str| Error::new(problem).in_file(self.path.display()).mend(mend);
        // SAFETY: running this library is what the user asked for.
        let loaded = unsafe { libloading::Library::new(path.as_os_str()) }.map_err(|cause| {
            let reason = std::error::Error::source(&cause).map_or(cause.to_string(), ToString::to_string);
            refuse(
                format!("cannot be loaded: {reason}"),
                "give a shared library for this processor, as built by cc -shared -fPIC",
            )
        })?;
        // SAFETY: the user says that the symbol has this type, and `loaded` is kept for as long as it is.
        let function = *unsafe { loaded.get::<XorGen>(self.symbol.as_str()) }.map_err(|_| {
            refuse(format!("has no symbol {:?}", self.symbol), "name the function with --symbol; `nm -D` lists them")
        })?;
        Ok(Library { function, _loaded: loaded })
    }
}

impl fmt::Display for LibraryName {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.path.file_name().unwrap_or_default().display().fmt(f)
    }
}

impl Library {
    /// A function of this program, standing in for a library's.
    #[cfg(test)]
    pub fn of_function(function: XorGen) -> Self {
        Self { function, _loaded: libloading::os::unix::Library::this().into() }
    }

    /// Sets `dst` to the XOR of `sources`, and returns the library's status.
    #[inline(always)]
    pub fn xor<const N: usize>(&self, dst: &mut [u8], sources: [&[u8]; N]) -> i32 {
        assert!(sources.iter().all(|source| source.len() == dst.len()));
        let len = c_int::try_from(dst.len()).expect("buffers are under 2 GiB");
        let mut pointers = ArrayVec::<*mut c_void, { MOST_SOURCES + 2 }>::new();
        for source in sources {
            pointers.push(source.as_ptr().cast_mut().cast());
        }
        pointers.push(dst.as_mut_ptr().cast());
        // SAFETY: each pointer is to `len` bytes, and the library has passed its selftest.
        unsafe { (self.function)(pointers.len() as c_int, len, pointers.as_mut_ptr()) }
    }

    /// A call that sets `dst` to the XOR of `sources`, and of itself if `in_place`, and returns the library's status.
    ///
    /// The arguments are marshalled once, so that timing the call times the library alone.
    pub fn bind<'a>(
        &'a self,
        dst: &'a mut [u8],
        sources: &[&'a [u8]],
        in_place: bool,
    ) -> impl FnMut() -> i32 + use<'a> {
        assert!(sources.iter().all(|source| source.len() == dst.len()));
        let len = c_int::try_from(dst.len()).expect("buffers are under 2 GiB");
        let dst: *mut c_void = dst.as_mut_ptr().cast();
        let mut pointers: ArrayVec<*mut c_void, { MOST_SOURCES + 2 }> = ArrayVec::new();
        if in_place {
            pointers.push(dst);
        }
        pointers.extend(sources.iter().map(|source| source.as_ptr().cast_mut().cast()));
        pointers.push(dst);
        // SAFETY: each pointer is to `len` bytes borrowed for `'a`. Whether the library keeps to them is what is on
        // trial.
        move || unsafe { (self.function)(pointers.len() as c_int, len, pointers.as_mut_ptr()) }
    }
}
