//! What Linux is asked about a TAP device.
//!
//! Nothing here reads /sys, which shows the network namespace of whoever mounted it and not that of the process.

use std::ffi::CStr;
use std::fs::{self, File};
use std::io;
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::os::unix::net::UnixDatagram;
use std::thread;

use crate::base::error::{Error, Result};
use crate::client::packets::OFFLOAD_HEADER;

pub fn attach(name: &str) -> Result<File> {
    let refuse =
        |cause: &str, mend: &str| Error::new(format!("cannot attach to TAP device {name:?}: {cause}")).mend(mend);
    let is_forbidden = |c: char| matches!(c, '\0' | '%' | '/' | ':') || c.is_whitespace();
    if !(1..libc::IFNAMSIZ).contains(&name.len()) || name.contains(is_forbidden) {
        return Err(refuse("a name has 1 to 15 bytes, and no space, %, / or :", "give it another name"));
    }
    let opened = File::options().read(true).write(true).custom_flags(libc::O_NONBLOCK).open("/dev/net/tun");
    let device = opened.map_err(|cause| {
        refuse(
            &format!("/dev/net/tun: {cause}"),
            "give this host or container /dev/net/tun, and this user access to it",
        )
    })?;

    let mut request = request_for(name);
    request.ifr_ifru.ifru_flags = (libc::IFF_TAP | libc::IFF_NO_PI | libc::IFF_VNET_HDR) as _;
    // SAFETY: this request reads and writes one `ifreq`.
    if unsafe { libc::ioctl(device.as_raw_fd(), libc::TUNSETIFF, &mut request) } == 0 {
        return set_header(&device).map(|()| device).map_err(|cause| refuse(&cause.to_string(), "use a newer kernel"));
    }
    let cause = io::Error::last_os_error();
    let another = "name a TAP device that nothing else is using, or a new one";
    Err(match cause.raw_os_error() {
        Some(libc::EPERM | libc::EACCES) => {
            refuse(&cause.to_string(), "run as root, or make it first with `ip tuntap add NAME mode tap user USER`")
        }
        Some(libc::EBUSY) => refuse("another process or another end is attached to it", another),
        // The kernel gives this one error for every device of the wrong kind.
        Some(libc::EINVAL) => match driver_of(name).as_ref().map(|[driver, bus]| (driver.as_str(), bus.as_str())) {
            Ok(("tun", "tap")) => refuse("it is a multi-queue TAP device", "make it without `multi_queue`"),
            Ok(("tun", _)) => refuse("it is a TUN device, which carries no Ethernet", "make it with `mode tap`"),
            Ok((driver, _)) => refuse(&format!("it is a {driver} device, not a TAP device"), another),
            Err(unknown) if unknown.raw_os_error() == Some(libc::EOPNOTSUPP) => {
                refuse("it is not a TAP device", another)
            }
            Err(_) => refuse(&cause.to_string(), another),
        },
        _ => refuse(&cause.to_string(), another),
    })
}

/// Has each packet start with a little-endian header of the usual length. An earlier program may have chosen another.
fn set_header(device: &File) -> io::Result<()> {
    for (request, value) in [(libc::TUNSETVNETHDRSZ, OFFLOAD_HEADER as libc::c_int), (libc::TUNSETVNETLE, 1)] {
        // SAFETY: each of these requests reads one int.
        if unsafe { libc::ioctl(device.as_raw_fd(), request, &value) } != 0 {
            return Err(io::Error::last_os_error());
        }
    }
    Ok(())
}

/// Says whether `device` may hand over long TCP segments and unfinished checksums. Returns whether the kernel took that.
pub fn set_offloads(device: &File, on: bool) -> bool {
    let all = libc::TUN_F_CSUM | libc::TUN_F_TSO4 | libc::TUN_F_TSO6 | libc::TUN_F_TSO_ECN;
    let offloads = libc::c_ulong::from(if on { all } else { 0 });
    // SAFETY: this request takes a number, and no pointer.
    Tun::of(device).is_some_and(|Tun(tun)| unsafe { libc::ioctl(tun.as_raw_fd(), libc::TUNSETOFFLOAD, offloads) } == 0)
}

/// Whether `device` hands over long TCP segments, as `ethtool -k` shows. `None` if it has left this namespace.
pub fn has_offloads(device: &File) -> Option<bool> {
    const ETHTOOL_GTSO: u32 = 0x1e;
    let mut command_and_value = [ETHTOOL_GTSO, 0];
    // SAFETY: this command fills one `ethtool_value`, which is two such numbers.
    unsafe { ask_ethtool(&present_name(Tun::of(device)?)?, &mut command_and_value) }.ok()?;
    Some(command_and_value[1] != 0)
}

/// # Safety
/// `query` must be the kernel's struct for the command that it starts with.
unsafe fn ask_ethtool<T>(name: &str, query: &mut T) -> io::Result<()> {
    let mut request = request_for(name);
    request.ifr_ifru.ifru_data = std::ptr::from_mut(query).cast();
    // Any socket will do. It only tells the kernel the namespace.
    let socket = UnixDatagram::unbound()?;
    // SAFETY: this request reads one `ifreq`, and fills the struct that it points to.
    match unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &mut request) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

fn request_for(name: &str) -> libc::ifreq {
    // SAFETY: it is a C struct of integers and pointers, for which all zeros is a value.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    for (place, byte) in request.ifr_name.iter_mut().zip(name.bytes()) {
        *place = byte as _;
    }
    request
}

fn text_of(bytes: &[u8]) -> String {
    CStr::from_bytes_until_nul(bytes).unwrap_or_default().to_string_lossy().into_owned()
}

/// A device's driver and its bus, as `ethtool -i` shows them. The `tun` driver gives `tun` or `tap` as the bus.
fn driver_of(name: &str) -> io::Result<[String; 2]> {
    const ETHTOOL_GDRVINFO: u32 = 3;
    /// The kernel's `struct ethtool_drvinfo`.
    #[repr(C)]
    #[derive(Default)]
    struct DriverInfo {
        command: u32,
        driver: [u8; 32],
        versions: [[u8; 32]; 2],
        bus: [u8; 32],
        rest: [u32; 16],
    }
    let mut info = DriverInfo { command: ETHTOOL_GDRVINFO, ..DriverInfo::default() };
    // SAFETY: `info` is the struct of its command.
    unsafe { ask_ethtool(name, &mut info) }?;
    Ok([text_of(&info.driver), text_of(&info.bus)])
}

/// How many packets the kernel has dropped on their way into `device`, which may have been renamed or moved to another
/// namespace since it was attached. `None` if it is gone, or is where this process may not look.
pub fn dropped(device: &File) -> Option<u64> {
    let device = Tun::of(device)?;
    let name = present_name(device)?;
    let read_table = || {
        enter_namespace_of(device).ok()?;
        fs::read_to_string("/proc/thread-self/net/dev").ok()
    };
    // A thread of its own changes namespace, so that no other is affected.
    let table = thread::scope(|scope| thread::Builder::new().spawn_scoped(scope, read_table).ok()?.join().ok()?)?;
    // Eight counts of received packets come first, and then the bytes, packets, errors and drops of those sent.
    let (_, counts) = table.lines().filter_map(|line| line.split_once(':')).find(|(row, _)| row.trim() == name)?;
    counts.split_whitespace().nth(11)?.parse().ok()
}

/// A file of the tun driver. To another driver, the numbers of tun's requests may mean something else.
#[derive(Clone, Copy)]
struct Tun<'a>(&'a File);

impl<'a> Tun<'a> {
    fn of(file: &'a File) -> Option<Self> {
        /// The device number that Linux keeps for /dev/net/tun.
        const TUN: libc::dev_t = libc::makedev(10, 200);
        let metadata = file.metadata().ok()?;
        (metadata.file_type().is_char_device() && metadata.rdev() == TUN).then_some(Self(file))
    }
}

fn present_name(Tun(device): Tun) -> Option<String> {
    let mut request = request_for("");
    // SAFETY: this request writes one `ifreq`.
    let status = unsafe { libc::ioctl(device.as_raw_fd(), libc::TUNGETIFF, &mut request) };
    (status == 0).then(|| text_of(&request.ifr_name.map(|byte| byte as u8)))
}

/// Moves the calling thread to the device's network namespace. Without the privilege to ask for that, it stays.
fn enter_namespace_of(Tun(device): Tun) -> io::Result<()> {
    // SAFETY: this request takes no argument.
    let descriptor = unsafe { libc::ioctl(device.as_raw_fd(), libc::TUNGETDEVNETNS, 0) };
    if descriptor < 0 {
        return Ok(());
    }
    // SAFETY: the request returned a new descriptor, which nothing else owns.
    let namespace = unsafe { File::from_raw_fd(descriptor) };
    if namespace.metadata()?.ino() == fs::metadata("/proc/thread-self/ns/net")?.ino() {
        return Ok(());
    }
    // SAFETY: the call touches no memory.
    match unsafe { libc::setns(namespace.as_raw_fd(), libc::CLONE_NEWNET) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}
