//! A loaded function, and how its arguments are laid out for each signature.

use std::mem::MaybeUninit;
use std::path::Path;

use super::conduct::{self, RawFunction};
use super::{FunctionSpec, MOST_SOURCES, Signature};
use crate::base::error::{Error, Result};

/// The most pointers that one call takes.
pub const POINTERS: usize = MOST_SOURCES + 1;

/// Makes stores that bypassed the cache visible before any that follow. Only x86-64 orders them apart from the rest.
#[inline]
pub fn fence() {
    // SAFETY: every x86-64 processor has SSE.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_sfence();
    }
}

pub(super) struct Loaded(libloading::Library);

impl Loaded {
    /// Loads the library, which runs its code: the user vouches for it by naming it.
    pub fn open(path: &Path) -> Result<Self> {
        // The loader seeks a bare name on its own path and never in the current folder.
        let place = if path.is_file() { Path::new(".").join(path) } else { path.to_owned() };
        // SAFETY: running this library is what the user asked for.
        unsafe { libloading::Library::new(place.as_os_str()) }.map(Self).map_err(|cause| {
            let reason = std::error::Error::source(&cause).map_or(cause.to_string(), ToString::to_string);
            Error::new(format!("cannot be loaded: {reason}"))
                .in_file(path.display())
                .mend("give a shared library for this processor, as built by cc -shared -fPIC")
        })
    }

    pub fn has(&self, symbol: &str) -> bool {
        self.find(symbol).is_some()
    }

    fn find(&self, symbol: &str) -> Option<RawFunction> {
        // SAFETY: the user says that the symbol is such a function, and whoever calls it keeps `self`.
        unsafe { self.0.get::<RawFunction>(symbol) }.ok().map(|function| *function)
    }
}

pub struct Function {
    /// Private, since its signature and its contract decide what `raw` may be given.
    spec: FunctionSpec,
    /// Its caller must [`fence`] before another core reads its result.
    pub is_unfenced: bool,
    /// It is known to read all 64 bits of an `int`'s register.
    pub needs_clean_ints: bool,
    raw: RawFunction,
    _loaded: Loaded,
}

/// What a call leaves in the upper halves of the registers of `int` arguments. The calling convention allows anything.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ints {
    Clean,
    WithJunk,
}

/// What a call that kept the convention did, beside its sum.
pub struct Called {
    pub moved_pointers: bool,
    pub skipped_vzeroupper: bool,
    returned: u32,
}

impl FunctionSpec {
    pub fn load(&self) -> Result<Function> {
        let loaded = Loaded::open(&self.path)?;
        let raw = loaded.find(&self.symbol).ok_or_else(|| {
            Error::new(format!("has no symbol {:?}", self.symbol))
                .in_file(self.path.display())
                .mend("name the function with --symbol; `nm -D` lists them")
        })?;
        // ISA-L, which these symbols mark in every release, stores past the cache and never fences. Its assembly for
        // x86-64 takes each `int` for a `long`.
        let is_isal = ["xor_gen_base", "pq_gen_base"].iter().all(|symbol| loaded.has(symbol));
        Ok(Function {
            spec: self.clone(),
            is_unfenced: self.unfenced || is_isal,
            needs_clean_ints: is_isal,
            raw,
            _loaded: loaded,
        })
    }

    /// A function of this program, standing in for the library's.
    ///
    /// # Safety
    ///
    /// It must be sound to call `raw` with this signature, on any buffers within this contract.
    #[cfg(test)]
    pub unsafe fn standing_in(&self, raw: RawFunction) -> Function {
        Function {
            spec: self.clone(),
            is_unfenced: false,
            needs_clean_ints: false,
            raw,
            _loaded: Loaded(libloading::os::unix::Library::this().into()),
        }
    }
}

impl Function {
    pub fn spec(&self) -> &FunctionSpec {
        &self.spec
    }

    /// How many pointers the array of a call with this many `sources` holds.
    pub fn pointers_for(&self, sources: usize) -> usize {
        match self.spec.signature {
            Signature::XorGen | Signature::XorGenCrc => sources + 1,
            Signature::SourcesDst => sources,
            Signature::DstSrc | Signature::SrcDst | Signature::DstAB | Signature::DstABCrc => 0,
        }
    }

    /// Sets `dst` to the XOR of `sources`, with its conduct checked. Source number `alias` is `dst` itself, and what
    /// `sources` has there is not used. An in-place signature needs that to be source 0.
    ///
    /// The pointers go in `array`, which must be just long enough. The error says what the function did wrong.
    /// Panics if the buffers are outside its contract.
    pub fn call(
        &self,
        dst: &mut [u8],
        sources: &[&[u8]],
        alias: Option<usize>,
        array: &mut [MaybeUninit<usize>],
        ints: Ints,
    ) -> Result<Called, String> {
        const JUNK: usize = 0x5bad_f00d_0000_0000_u64 as usize;
        let buffers = self.buffers(dst, sources, alias);
        let mut arguments = self.arguments(&buffers, array);
        if ints == Ints::WithJunk {
            self.spec.signature.ints().iter().for_each(|&place| arguments[place] |= JUNK);
        }
        // SAFETY: the arguments point to buffers that are borrowed for the call. Whether the library keeps to them is
        // what is on trial.
        let (returned, skipped_vzeroupper) =
            conduct::dirties_upper_halves(|| unsafe { conduct::call(self.raw, arguments) });
        let returned = returned? as u32;
        if self.spec.signature == Signature::XorGen && returned != 0 {
            return Err(format!("refused the call, by returning {}", returned as i32));
        }
        // SAFETY: `arguments` has written every element.
        let moved_pointers =
            array.iter().enumerate().any(|(place, left)| unsafe { left.assume_init() } != buffers.address(place));
        Ok(Called { moved_pointers, skipped_vzeroupper, returned })
    }

    /// The linear form of the CRC that it returned for `len` bytes, if it is fused.
    pub fn crc_of(&self, called: &Called, len: usize) -> Option<u32> {
        self.spec.crc.map(|form| form.of_linear(called.returned, len))
    }

    /// Whether it returned the CRC of `result`, if it is fused.
    pub fn check_crc(&self, called: &Called, result: &[u8]) -> Result<(), String> {
        self.spec
            .crc
            .map_or(Ok(()), |form| form.check(called.returned, oxcard_kernels::fastest().crc(result), result.len()))
    }

    /// The sum of `sources` onto `dst`, to be run over and over with no checks. The function must have passed its
    /// selftest. Panics if the buffers are outside its contract.
    pub fn bind<'a>(&'a self, dst: &'a mut [u8], sources: &'a [&'a [u8]]) -> BoundSum<'a> {
        let is_in_place = self.spec.signature.is_in_place();
        let mut array = Box::new_uninit_slice(self.pointers_for(sources.len()));
        let mut calls = Vec::new();
        if is_in_place {
            for &source in &sources[1..] {
                calls.push(self.arguments(&self.buffers(dst, &[source; 2], Some(0)), &mut array));
            }
        } else {
            calls.push(self.arguments(&self.buffers(dst, sources, None), &mut array));
        }
        let first_copy = is_in_place.then_some(sources[0]);
        BoundSum {
            raw: self.raw,
            bare_call: None,
            pointers: array.to_vec(),
            array: array.into_vec(),
            calls,
            first_copy,
            dst,
        }
    }

    pub fn can_sum(&self, bytes: usize, sources: usize) -> bool {
        let FunctionSpec { signature, contract, .. } = self.spec;
        contract.allows_length(bytes) && (signature.is_in_place() || contract.allows_sources(sources))
    }

    /// Outside its contract even a right function may reach past its buffers, so no call is made there.
    #[inline(always)]
    fn buffers<'a>(&self, dst: &'a mut [u8], sources: &'a [&'a [u8]], alias: Option<usize>) -> Buffers<'a> {
        assert!(sources.iter().all(|source| source.len() == dst.len()));
        assert!(self.spec.contract.allows(dst, sources), "the call is outside the function's contract");
        Buffers { dst: dst.as_mut_ptr().expose_provenance(), len: dst.len(), sources, alias }
    }

    #[inline(always)]
    fn arguments(&self, buffers: &Buffers, array: &mut [MaybeUninit<usize>]) -> [usize; 4] {
        let &Buffers { dst, len, sources, .. } = buffers;
        assert!(len <= self.spec.signature.longest() && array.len() == self.pointers_for(sources.len()));
        for (place, pointer) in array.iter_mut().enumerate() {
            pointer.write(buffers.address(place));
        }
        let list = array.as_mut_ptr().expose_provenance();
        match self.spec.signature {
            Signature::XorGen | Signature::XorGenCrc => [array.len(), len, list, 0],
            Signature::DstSrc => [dst, buffers.address(1), len, 0],
            Signature::SrcDst => [buffers.address(1), dst, len, 0],
            Signature::DstAB | Signature::DstABCrc => [dst, buffers.address(0), buffers.address(1), len],
            Signature::SourcesDst => [array.len(), list, dst, len],
        }
    }
}

/// A sum whose arguments are laid out beforehand, so that timing it times the library and nothing else.
pub struct BoundSum<'a> {
    raw: RawFunction,
    /// The arguments of the one call that makes the sum, once that call has been seen to leave `array` as it was.
    bare_call: Option<[usize; 4]>,
    /// The array that the calls are given, and what it must hold before each.
    array: Vec<MaybeUninit<usize>>,
    pointers: Vec<MaybeUninit<usize>>,
    calls: Vec<[usize; 4]>,
    /// In place, the destination starts as a copy of the first source.
    first_copy: Option<&'a [u8]>,
    dst: &'a mut [u8],
}

impl BoundSum<'_> {
    /// Returns the destination.
    #[inline(always)]
    pub fn run(&mut self) -> &[u8] {
        match self.bare_call {
            Some(arguments) => self.call(arguments),
            None => self.run_and_restore(),
        }
        self.dst
    }

    /// Makes the sum with the work that any caller of this function must do: the first copy if it works in place, and
    /// putting its array right if it changes that. If it needs neither, later runs make the bare call.
    #[inline(always)]
    fn run_and_restore(&mut self) {
        if let Some(first) = self.first_copy {
            self.dst.copy_from_slice(first);
            return self.calls.iter().for_each(|&arguments| self.call(arguments));
        }
        self.call(self.calls[0]);
        // Only what has changed is written: a library that loads fresh stores as one vector stalls, which would cost it a
        // third of its speed on small buffers.
        let mut was_changed = false;
        for (place, &pointer) in self.array.iter_mut().zip(&self.pointers) {
            // SAFETY: `arguments` wrote every place. The read is volatile so that the writes stay conditional.
            if unsafe { std::ptr::read_volatile(place).assume_init() != pointer.assume_init() } {
                *place = pointer;
                was_changed = true;
            }
        }
        if !was_changed {
            self.bare_call = Some(self.calls[0]);
        }
    }

    #[inline(always)]
    fn call(&self, [a, b, c, d]: [usize; 4]) {
        // SAFETY: the arguments point to buffers that this borrows, and the library has shown that it keeps to them.
        unsafe { (self.raw)(a, b, c, d) };
    }
}

/// The buffers of one call, which are all `len` bytes long.
struct Buffers<'a> {
    dst: usize,
    len: usize,
    sources: &'a [&'a [u8]],
    alias: Option<usize>,
}

impl Buffers<'_> {
    /// The address of the source at `place`. After the last source comes the destination.
    #[inline(always)]
    fn address(&self, place: usize) -> usize {
        let source = self.sources.get(place).filter(|_| self.alias != Some(place));
        source.map_or(self.dst, |source| source.as_ptr().expose_provenance())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tools::library::{Contract, LibraryFlags};

    fn peer(contract: Contract) -> FunctionSpec {
        let mut spec = LibraryFlags::default().function("peer".as_ref(), "xor_gen").unwrap();
        spec.contract = contract;
        spec
    }

    /// An `xor_gen` that adds 1 to the first byte of its destination. If `MOVES`, it then steps its pointer on.
    unsafe extern "C" fn count<const MOVES: bool>(buffers: usize, _: usize, array: usize, _: usize) -> usize {
        // SAFETY: the array holds `buffers` pointers, and the test's destination has a byte for each call.
        unsafe {
            let dst = &mut *std::ptr::with_exposed_provenance_mut::<*mut u8>(array).add(buffers - 1);
            **dst += 1;
            *dst = dst.add(usize::from(MOVES));
        }
        0
    }

    #[test]
    fn only_a_function_that_changes_its_pointers_pays_to_have_them_put_right() {
        let spec = peer(Contract { min_length: 1, ..Contract::NONE });
        for (raw, is_bare) in [(count::<false> as RawFunction, true), (count::<true>, false)] {
            // SAFETY: it writes only to the first byte of the destination.
            let function = unsafe { spec.standing_in(raw) };
            let (mut dst, sources) = ([0; 3], [&[0; 3][..]; 2]);
            let mut sum = function.bind(&mut dst, &sources);
            for runs in 1..=3 {
                assert_eq!(sum.run(), [runs, 0, 0]);
                assert_eq!(sum.bare_call.is_some(), is_bare);
            }
        }
    }

    #[test]
    #[should_panic(expected = "outside the function's contract")]
    fn a_function_is_never_called_outside_its_contract() {
        // SAFETY: it writes only to the first byte of the destination.
        let function = unsafe { peer(Contract { min_length: 4, ..Contract::NONE }).standing_in(count::<false>) };
        let _ = function.call(&mut [0; 3], &[&[0; 3], &[0; 3]], None, &mut [MaybeUninit::uninit(); 3], Ints::Clean);
    }
}
