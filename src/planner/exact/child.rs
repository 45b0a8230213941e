//! A child process that never outlives its owner.

use std::io;
use std::process::{Child, Command};

/// Dropping it kills the child, and on Unix all that the child has started. So does this process's death, by any
/// signal.
pub struct Supervised {
    pub child: Child,
    watchdog: Option<Child>,
}

impl Supervised {
    pub fn spawn(command: &mut Command) -> io::Result<Self> {
        let watchdog = watch_over(command);
        match command.spawn() {
            Ok(child) => Ok(Self { child, watchdog }),
            Err(cause) => {
                set_off(watchdog);
                Err(cause)
            }
        }
    }
}

impl Drop for Supervised {
    fn drop(&mut self) {
        set_off(self.watchdog.take());
        // These fail only if it has gone already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Starts a shell in a new process group, and has `command` join that group. `None` on a host with no shell.
///
/// The shell reads a pipe from this process, and kills its group when that closes. The kernel closes it even after
/// SIGKILL, when no code of ours could run.
#[cfg(unix)]
fn watch_over(command: &mut Command) -> Option<Child> {
    use std::os::unix::process::CommandExt;
    use std::process::Stdio;

    let mut shell = Command::new("/bin/sh");
    shell.args(["-c", "trap '' HUP INT TERM; read line; kill -s KILL 0"]).process_group(0);
    let watchdog = shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().ok()?;
    command.process_group(watchdog.id() as i32);
    Some(watchdog)
}

#[cfg(not(unix))]
fn watch_over(_: &mut Command) -> Option<Child> {
    None
}

/// Closes the watchdog's pipe, and waits until it has killed its group.
fn set_off(watchdog: Option<Child>) {
    if let Some(mut watchdog) = watchdog {
        drop(watchdog.stdin.take());
        let _ = watchdog.wait();
    }
}
