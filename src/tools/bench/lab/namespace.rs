//! A network namespace that lasts as long as its owner, and the programs that run in it.

use std::ffi::OsStr;
use std::io::{Read, Write};
use std::process::{Child, Command, Stdio};

use crate::base::error::{Error, Result};

/// A child process that ends when this is dropped.
pub struct Process(pub Child);

impl Process {
    pub fn start(command: &mut Command) -> Result<Self> {
        let child = command.spawn();
        child.map(Self).map_err(|cause| Error::new(format!("cannot run {}: {cause}", command.get_program().display())))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // It may have ended already.
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// It has no name. A `cat` holds it open, and ends with its input, so even a SIGKILL leaves no namespace behind.
pub struct Namespace {
    holder: Process,
}

impl Namespace {
    pub fn new() -> Result<Self> {
        let mut unshare = Command::new("unshare");
        unshare.args(["--net", "cat"]).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut holder = Process::start(&mut unshare)?;
        // Once `cat` answers, it is in the new namespace.
        let (input, output) = holder.0.stdin.as_mut().zip(holder.0.stdout.as_mut()).expect("both are piped");
        match input.write_all(b"\n").and_then(|()| output.read_exact(&mut [0])) {
            Ok(()) => Ok(Self { holder }),
            Err(_) => Err(Error::new("only root may make network namespaces")),
        }
    }

    /// What `ip` calls it.
    pub fn id(&self) -> u32 {
        self.holder.0.id()
    }

    /// `program`, to be run in it. The kernel ends that if oxcard is killed.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new("nsenter");
        command.args(["--net", "--target", &self.id().to_string(), "setpriv", "--pdeathsig", "KILL"]).arg(program);
        command.stdin(Stdio::null());
        command
    }

    /// Runs a `line` of words to its end, and returns its standard output. With none, a failure is an error.
    pub fn run(&self, line: &str) -> Result<String> {
        let mut words = line.split(' ');
        let output = self.command(words.next().unwrap_or_default()).args(words).output();
        let output = output.map_err(|cause| Error::new(format!("cannot run nsenter: {cause}")))?;
        if output.status.success() || !output.stdout.is_empty() {
            return Ok(String::from_utf8_lossy(&output.stdout).into_owned());
        }
        Err(Error::new(format!("`{line}` failed: {}", String::from_utf8_lossy(&output.stderr).trim())))
    }
}
