//! `--tap`, in a network namespace that each test makes.

use std::ffi::CStr;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::os::fd::AsRawFd;
use std::process::{Child, Stdio};
use std::time::Duration;

use serde_json::Value;
use socket2::{Domain, Socket, Type};

use crate::host::{configure, in_own_namespace, skip};
use crate::json::{count, items};
use crate::packets::pcap_of_link;
use crate::support::{command, oxcard, signal};

/// The EtherType for local experiments. It tells the test's frames from those that the kernel sends by itself.
const ETHER_TYPE: u16 = 0x88b5;

/// Does `body` in a namespace of its own, if this host has TAP devices.
fn with_tap_devices(body: fn()) {
    match File::options().read(true).write(true).open("/dev/net/tun") {
        Ok(_) => in_own_namespace(body),
        Err(cause) => skip("TAP", format_args!("/dev/net/tun cannot be opened: {cause}")),
    }
}

/// A process that is killed if the test fails.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Running {
    fn start(line: &str) -> Self {
        Self(command(line).stdout(Stdio::piped()).spawn().unwrap())
    }

    fn stop(mut self) -> Value {
        signal(&self.0, "INT");
        serde_json::from_reader(self.0.stdout.take().unwrap()).unwrap()
    }
}

#[test]
fn ethernet_frames_cross_a_cut_between_two_tap_devices() {
    with_tap_devices(exchange_frames);
}

fn exchange_frames() {
    let line = "run two-connections --clock real --rate 10M --frame-bytes 512 --duration 2min --cut S1-D1@0 \
                --tap c1@S1=near --tap c1@D1=far --json";
    let run = Running::start(line);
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

            // With a VLAN tag the longest is beyond the MTU. The far kernel takes the tag off before a socket sees it.
            from.write_all(&[&sent[..12], &[0x81, 0x00, 0x00, 0x07], &sent[12..]].concat()).unwrap();
            let received_length = to.read(&mut received).unwrap();
            assert_eq!(received[..received_length], sent);
        }
    }

    let report = run.stop();
    assert_eq!(report["verdict"], "pass");
    // The primary was cut throughout, so every packet came from the parity.
    let flow = &report["flows"][0];
    assert!(count(&flow["recovered"]) > 0 && flow["recovered"] == flow["delivered"], "{flow}");
}

#[test]
fn tcp_and_udp_cross_a_cut_in_large_packets() {
    with_tap_devices(|| assert!(mean_packet_of_transfers("true").is_none_or(|bytes| bytes > 1_518)));
}

#[test]
fn with_offloads_at_one_end_only_they_cross_in_ordinary_packets() {
    // The receiving kernel checks the checksum of each of those.
    // They come on with the first offer, and an offer lapses after a second.
    const TURN_OFF: &str =
        "ethtool --version; until ethtool -k far | grep -q 'tcp-segmentation-offload: on'; do sleep 0.1; done
                            ethtool -K far tso off; sleep 3";
    with_tap_devices(|| assert!(mean_packet_of_transfers(TURN_OFF).is_none_or(|bytes| bytes <= 1_518)));
}

/// Carries TCP and UDP, over IPv4 and IPv6, to a device that this `script` has set up and that then moves to another
/// namespace. Returns the
/// mean length of the packets that came there, or `None` if the host cannot do it.
fn mean_packet_of_transfers(script: &'static str) -> Option<u64> {
    let run = Running::start(
        "run two-connections --clock real --rate 100M --duration 2min --cut S1-D1@0 --tap c1@S1=near --tap c1@D1=far --json",
    );
    let addresses = |device, host| {
        format!("ip address add 192.0.2.{host}/24 dev {device}; ip address add 2001:db8::{host}/64 dev {device} nodad")
    };
    drop([c"near", c"far"].map(open_device));
    configure(script).then_some(())?;
    let near = File::open("/proc/thread-self/ns/net").unwrap();
    let far_end = move || {
        // SAFETY: it takes only flags, and moves only this thread.
        assert_eq!(unsafe { libc::unshare(libc::CLONE_NEWNET) }, 0);
        let near = format!("/proc/{}/fd/{}", std::process::id(), near.as_raw_fd());
        let fetch = format!("nsenter --net={near} ip link set far netns $$; ip link set far up");
        configure(&format!("{fetch}; {}", addresses("far", 2)))
            .then(|| (TcpListener::bind("[::]:7000").unwrap(), UdpSocket::bind("[::]:7000").unwrap()))
    };
    let far_end = std::thread::Builder::new().name("far end".to_owned()).spawn(far_end).unwrap();
    let (listener, far_udp) = far_end.join().unwrap().filter(|_| configure(&addresses("near", 1)))?;
    far_udp.set_read_timeout(Some(Duration::from_secs(60))).unwrap();

    let mut random = fastrand::Rng::with_seed(1);
    let sent: Vec<_> = (0..1 << 20).map(|_| random.u8(..)).collect();
    for (any, far) in [("0.0.0.0:0", "192.0.2.2:7000"), ("[::]:0", "[2001:db8::2]:7000")] {
        let mut received = Vec::new();
        std::thread::scope(|scope| {
            let mut stream = TcpStream::connect(far).unwrap();
            let sent = &sent;
            scope.spawn(move || stream.write_all(sent).unwrap());
            listener.accept().unwrap().0.read_to_end(&mut received).unwrap();
        });
        assert!(received == sent, "{far}");
        UdpSocket::bind(any).unwrap().send_to(&sent[..1_000], far).unwrap();
        let length = far_udp.recv(&mut received).unwrap();
        assert!(received[..length] == sent[..1_000], "{far}");
    }
    let report = run.stop();
    let client = items(&report["clients"]).iter().find(|client| client["end"] == "c1@D1").unwrap();
    Some(count(&client["received_bytes"]) / count(&client["received"]))
}

#[test]
fn every_packet_of_a_burst_is_counted() {
    with_tap_devices(|| {
        // With IPv6 the kernel would send packets of its own. A kernel without it has no such file.
        let _ = std::fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1");
        let run = Running::start(
            "run two-connections --clock real --rate 2M --duration 2min --cut none --tap c1@S1=near --json",
        );
        let mut near = open_device(c"near");
        // While oxcard is stopped, the kernel's queue of 1,000 packets overflows.
        signal(&run.0, "STOP");
        for _ in 0..3_000 {
            near.write_all(&[0xff; 1_000]).unwrap();
        }
        signal(&run.0, "CONT");
        let report = run.stop();
        let clients = report["clients"].as_array().unwrap();
        let client = clients.iter().find(|client| client["end"] == "c1@S1").unwrap();
        let [offered, sent, overload, unsent, kernel_dropped] =
            ["offered", "sent", "overload", "unsent", "kernel_dropped"].map(|field| count(&client[field]));
        assert_eq!([offered, sent + overload + unsent], [3_000; 2], "{client}");
        assert!(kernel_dropped > 0 && kernel_dropped <= overload, "{client}");
    });
}

#[test]
fn a_device_of_the_wrong_kind_is_refused_with_the_cause() {
    with_tap_devices(|| {
        let attach = |name: &str| oxcard(&format!("run two-connections --clock real --rate 1M --tap c1@S1={name}"));
        for (flags, phrase) in [
            (libc::IFF_TAP | libc::IFF_MULTI_QUEUE, "multi-queue"),
            (libc::IFF_TUN, "a TUN device"),
            (libc::IFF_TAP, "another process"),
        ] {
            let device = File::options().read(true).write(true).open("/dev/net/tun").unwrap();
            let mut request = request_for(c"taken", flags);
            // SAFETY: this request reads and writes one `ifreq`.
            assert_eq!(unsafe { libc::ioctl(device.as_raw_fd(), libc::TUNSETIFF, &mut request) }, 0);
            attach("taken").assert_refused(&[phrase]);
        }
        attach("lo").assert_refused(&["not a TAP device"]);
    });
}

#[test]
fn a_node_keeps_packets_that_are_not_ethernet_from_its_tap_device() {
    with_tap_devices(|| {
        open_device(c"lo");
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, pcap_of_link(101, 0, &[vec![0x45; 60]])).unwrap();
        let node = "node two-connections --peers configs/peers.toml --rate 1M --allowance 300ms --duration 1min --json";
        let _source = Running::start(&format!("{node} --node S1 --pcap-in c1@S1={}", file.path().display()));
        let mut sink = command(&format!("{node} --node D1 --tap c1@D1=far"));
        let mut sink = Running(sink.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap());
        let mut said = BufReader::new(sink.0.stderr.take().unwrap()).lines();
        assert!(said.any(|line| line.unwrap().contains("link type RAW are refused")));
        assert_eq!(sink.stop()["clients"][0]["refused"], 1);
    });
}

fn request_for(name: &CStr, flags: libc::c_int) -> libc::ifreq {
    // SAFETY: it is a C struct of integers and pointers, for which all zeros is a value.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    for (place, &byte) in request.ifr_name.iter_mut().zip(name.to_bytes()) {
        *place = byte as _;
    }
    request.ifr_ifru.ifru_flags = flags as _;
    request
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

    let request = request_for(name, libc::IFF_UP);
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
