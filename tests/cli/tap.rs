//! `--tap`, in a user and network namespace that the test makes, where it needs no privilege and reaches no network.

use std::ffi::CStr;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use serde_json::Value;
use socket2::{Domain, Socket, Type};

use crate::host::skip;
use crate::json::count;
use crate::support::{Exit, command, signal};

/// Set for the copy of the test that runs inside the namespace.
const INSIDE: &str = "OXCARD_TEST_IN_NAMESPACE";
/// The EtherType for local experiments. It tells the test's frames from those that the kernel sends by itself.
const ETHER_TYPE: u16 = 0x88b5;

#[test]
fn ethernet_frames_cross_a_cut_between_two_tap_devices() {
    if std::env::var_os(INSIDE).is_some() {
        return exchange_frames();
    }
    let in_namespace = || {
        let mut unshare = Command::new("unshare");
        unshare.args(["--user", "--map-root-user", "--net"]);
        unshare
    };
    if let Err(cause) = File::options().read(true).write(true).open("/dev/net/tun") {
        return skip("TAP", format_args!("/dev/net/tun cannot be opened: {cause}"));
    }
    match in_namespace().arg("true").output() {
        Ok(output) if output.status.success() => {}
        refusal => return skip("TAP", format_args!("this host will not make a namespace: {refusal:?}")),
    }

    let mut this_test = in_namespace();
    this_test.arg(std::env::current_exe().unwrap()).env(INSIDE, "1");
    this_test.args(["--exact", "tap::ethernet_frames_cross_a_cut_between_two_tap_devices"]);
    let exit = Exit::from(this_test.output().unwrap());
    assert!(exit.code == Some(0) && exit.stdout.contains(" 1 passed"), "{}{}", exit.stdout, exit.stderr);
}

/// A process that is killed if the test fails.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn exchange_frames() {
    let line = "run two-connections --clock real --rate 10M --frame-bytes 512 --duration 2min --cut S1-D1@0 \
                --tap c1@S1=near --tap c1@D1=far --json";
    let mut run = Running(command(line).stdout(Stdio::piped()).spawn().unwrap());
    let near = open_device(c"near");
    let far = open_device(c"far");

    // The longest takes several of oxcard's frames.
    for (mut from, mut to) in [(&near, &far), (&far, &near)] {
        for length in [60, 509, 1_514] {
            let mut sent: Vec<_> = (0..length).map(|at| (at * 7 + length) as u8).collect();
            sent[12..14].copy_from_slice(&ETHER_TYPE.to_be_bytes());
            from.write_all(&sent).unwrap();
            let mut received = [0; 2_000];
            let received_length = to.read(&mut received).unwrap();
            assert_eq!(received[..received_length], sent);
        }
    }

    signal(&run.0, "INT");
    let report: Value = serde_json::from_reader(run.0.stdout.take().unwrap()).unwrap();
    assert_eq!(report["verdict"], "pass");
    // The primary was cut throughout, so every packet came from the parity.
    let flow = &report["flows"][0];
    assert!(count(&flow["recovered"]) > 0 && flow["recovered"] == flow["delivered"], "{flow}");
}

/// Waits for oxcard to make the device, brings it up, and returns a socket for the test's frames on it.
fn open_device(name: &CStr) -> Socket {
    let index_of_device = |_| {
        std::thread::sleep(Duration::from_millis(20));
        // SAFETY: the name is a C string, which is only read.
        Some(unsafe { libc::if_nametoindex(name.as_ptr()) }).filter(|&index| index != 0)
    };
    let index = (0..3_000).find_map(index_of_device).expect("oxcard makes the device");
    let socket = Socket::new(Domain::PACKET, Type::RAW, None).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();

    // SAFETY: it is a C struct of integers and pointers, for which all zeros is a value.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    for (place, &byte) in request.ifr_name.iter_mut().zip(name.to_bytes()) {
        *place = byte as _;
    }
    request.ifr_ifru.ifru_flags = libc::IFF_UP as _;
    // SAFETY: this request reads one `ifreq`.
    let status = unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCSIFFLAGS as _, &request) };
    assert_eq!(status, 0, "{}", io::Error::last_os_error());

    // SAFETY: it is a C struct of integers, for which all zeros is a value.
    let mut address: libc::sockaddr_ll = unsafe { std::mem::zeroed() };
    address.sll_family = libc::AF_PACKET as _;
    address.sll_protocol = ETHER_TYPE.to_be();
    address.sll_ifindex = index as _;
    // SAFETY: the address is as long as is claimed, and is only read.
    let status = unsafe { libc::bind(socket.as_raw_fd(), (&raw const address).cast(), size_of_val(&address) as _) };
    assert_eq!(status, 0, "{}", io::Error::last_os_error());
    socket
}
