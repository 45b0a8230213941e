//! The flags that name a library's function, and the functions that need none.

use std::fmt;
use std::path::{Path, PathBuf};

use clap::Args;
use clap::builder::{PossibleValuesParser, RangedU64ValueParser, TypedValueParser};

use super::function::Loaded;
use super::{Contract, CrcForm, MOST_SOURCES, Signature};
use crate::base::error::{Error, Result};

/// The symbols of ISA-L, Nettle, Jerasure and liberasurecode, each with its signature and the alignment that it needs.
const KNOWN: [(&str, Signature, usize); 6] = [
    ("xor_gen", Signature::XorGen, 32),
    ("nettle_memxor3", Signature::DstAB, 1),
    ("nettle_memxor", Signature::DstSrc, 1),
    ("jerasure_do_parity", Signature::SourcesDst, 1),
    ("galois_region_xor", Signature::SrcDst, 1),
    ("xor_bufs_and_store", Signature::SrcDst, 16),
];

const HEADING: &str = "Your own kernel";

fn between(least: u64, most: usize) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(least..=most as u64)
}

#[derive(Args, Clone, Default)]
pub struct LibraryFlags {
    /// A shared library with an XOR function. Loading it runs its code
    #[arg(long, value_name = "FILE.so", global = true, help_heading = HEADING)]
    pub library: Vec<PathBuf>,

    /// The function [default: xor_gen, or those of Nettle, Jerasure or liberasurecode]
    #[arg(long, value_name = "NAME", global = true, help_heading = HEADING)]
    symbol: Option<String>,

    /// How the function is called [default: xor-gen, or what a well-known symbol has]
    #[arg(long, value_name = "SHAPE", global = true, help_heading = HEADING)]
    signature: Option<Signature>,

    /// The form of the CRC that it returns [default: linear]
    #[arg(long, value_name = "FORM", global = true, help_heading = HEADING)]
    crc: Option<CrcForm>,

    /// The alignment that it needs [default: 32 for xor-gen, and otherwise 1]
    #[arg(long, value_name = "BYTES", global = true, help_heading = HEADING)]
    #[arg(value_parser = PossibleValuesParser::new(["1", "2", "4", "8", "16", "32", "64"]).try_map(|text| text.parse::<usize>()))]
    align: Option<usize>,

    /// It takes only lengths that are a multiple of this
    #[arg(long, value_name = "BYTES", global = true, help_heading = HEADING, value_parser = between(1, 65_536))]
    multiple: Option<usize>,

    /// The shortest length that it takes
    #[arg(long, value_name = "BYTES", global = true, help_heading = HEADING, value_parser = between(0, 65_536))]
    min_length: Option<usize>,

    /// The fewest sources that it takes [default: 2, or 1 for sources-dst]
    #[arg(long, value_name = "N", global = true, help_heading = HEADING, value_parser = between(1, 32))]
    min_sources: Option<usize>,

    /// The most sources that it takes [default: 256]
    #[arg(long, value_name = "N", global = true, help_heading = HEADING, value_parser = between(2, MOST_SOURCES))]
    max_sources: Option<usize>,

    /// Its stores bypass the cache, and it leaves the fence to its caller, as ISA-L does
    #[arg(long, global = true, help_heading = HEADING)]
    unfenced: bool,
}

/// One function of one library, not yet loaded.
#[derive(Clone, Debug)]
pub struct FunctionSpec {
    pub path: PathBuf,
    pub symbol: String,
    pub signature: Signature,
    pub contract: Contract,
    /// Set if it returns one.
    pub crc: Option<CrcForm>,
    /// The user says that its caller must fence.
    pub unfenced: bool,
    /// Its name in reports: the file's, with the symbol if that was found and is not `xor_gen`.
    label: String,
}

impl LibraryFlags {
    /// The libraries, or an error if a flag describes a function and there is none.
    pub fn libraries(&self) -> Result<&[PathBuf]> {
        let numbers = [self.align, self.multiple, self.min_length, self.min_sources, self.max_sources];
        let describes = self.unfenced
            || self.crc.is_some()
            || self.symbol.is_some()
            || self.signature.is_some()
            || numbers.iter().any(Option::is_some);
        if describes && self.library.is_empty() {
            return Err(
                Error::new("a flag describes a library's function, but there is no --library").mend("name the file")
            );
        }
        Ok(&self.library)
    }

    /// The library, for a command that takes at most one, and then no built-in `kernel`.
    pub fn single(&self, kernel: Option<&str>) -> Result<Option<&Path>> {
        match self.libraries()? {
            [] => Ok(None),
            [_] if kernel.is_some() => {
                Err(Error::new("--kernel and --library each name a kernel").mend("give one of them"))
            }
            [path] => Ok(Some(path)),
            _ => Err(Error::new("only `bench kernels` takes several libraries").at("--library").mend("give one")),
        }
    }

    /// The symbol that the user named, or else the well-known ones that the library at `path` has. It loads the library.
    pub fn find_symbols(&self, path: &Path) -> Result<Vec<String>> {
        if let Some(symbol) = &self.symbol {
            return Ok(vec![symbol.clone()]);
        }
        let loaded = Loaded::open(path)?;
        let fits = |signature| self.signature.is_none_or(|wanted| wanted == signature);
        let found = KNOWN.iter().filter(|&&(symbol, signature, _)| fits(signature) && loaded.has(symbol));
        let mut found: Vec<_> = found.map(|(symbol, ..)| (*symbol).to_owned()).collect();
        // A library that has the default symbol is asked for no other.
        if found.first().is_some_and(|symbol| symbol == "xor_gen") {
            found.truncate(1);
        }
        if found.is_empty() {
            let error = Error::new("has no symbol that oxcard knows for this signature, such as \"xor_gen\"");
            return Err(error
                .in_file(path.display())
                .mend("name the function with --symbol (`nm -D` lists them), and its arguments with --signature"));
        }
        Ok(found)
    }

    pub fn function(&self, path: &Path, symbol: &str) -> Result<FunctionSpec> {
        let known = KNOWN
            .iter()
            .find(|&&(name, signature, _)| name == symbol && self.signature.is_none_or(|it| it == signature));
        let signature = self.signature.or(known.map(|&(_, signature, _)| signature)).unwrap_or(Signature::XorGen);
        let usual = signature.usual_contract();
        let contract = Contract {
            align: self.align.or(known.map(|&(.., align)| align)).unwrap_or(usual.align),
            multiple: self.multiple.unwrap_or(usual.multiple),
            min_length: self.min_length.unwrap_or(usual.min_length),
            min_sources: self.min_sources.unwrap_or(usual.min_sources),
            max_sources: self.max_sources.unwrap_or(usual.max_sources),
        };
        if !signature.takes_a_list() && (contract.min_sources, contract.max_sources) != (2, 2) {
            let error = Error::new(format!("{symbol} has the signature {signature}, which always takes two sources"));
            return Err(error.mend("leave out --min-sources and --max-sources"));
        }
        if self.crc.is_some() && !signature.returns_a_crc() {
            let error = Error::new(format!("the signature {signature} returns no CRC")).at("--crc");
            return Err(error.mend("give --signature xor-gen-crc or dst-a-b-crc"));
        }
        if contract.min_sources > contract.max_sources {
            return Err(Error::new("--min-sources is above --max-sources").mend("swap them"));
        }
        let file = path.file_name().unwrap_or_default().display();
        let label =
            if self.symbol.is_some() || symbol == "xor_gen" { file.to_string() } else { format!("{file}:{symbol}") };
        Ok(FunctionSpec {
            path: path.to_owned(),
            symbol: symbol.to_owned(),
            signature,
            contract,
            crc: signature.returns_a_crc().then(|| self.crc.unwrap_or_default()),
            unfenced: self.unfenced,
            label,
        })
    }
}

impl FunctionSpec {
    /// The flags that name it again.
    pub fn flags(&self) -> Vec<String> {
        let implied = |signature| {
            let flags = LibraryFlags { signature, ..LibraryFlags::default() };
            flags.function(&self.path, &self.symbol).expect("no flag is at odds with another")
        };
        let mut flags =
            ["--library", &self.path.to_string_lossy(), "--symbol", &self.symbol].map(str::to_owned).to_vec();
        if self.signature != implied(None).signature {
            flags.extend(["--signature".to_owned(), self.signature.to_string()]);
        }
        flags.extend(self.contract.flags_beyond(implied(Some(self.signature)).contract));
        if self.crc == Some(CrcForm::Standard) {
            flags.extend(["--crc", "standard"].map(str::to_owned));
        }
        flags.extend(self.unfenced.then(|| "--unfenced".to_owned()));
        flags
    }
}

impl fmt::Display for FunctionSpec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&self.label)
    }
}
