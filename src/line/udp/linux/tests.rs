//! Each way in which hosts' sockets differ, on loopback.

use crossbeam::channel::{self, Receiver};

use super::*;

const BACKENDS: [Backend; 2] = [Backend::IoUring, Backend::Plain];

/// Sockets with a route to themselves.
fn looped(address: &str, backend: Backend) -> Option<(Sockets, RouteId, Receiver<String>)> {
    let (notes, heard) = channel::unbounded();
    let mut sockets = Sockets::bind(&[address.parse().unwrap()], Notes(notes)).ok()?;
    let route = sockets.route([sockets.addresses()[0]; 2], 0);
    sockets.start(backend);
    Some((sockets, route, heard))
}

/// Sends `count` datagrams of `length`, and requires that just those come back, in order.
fn assert_carries(sockets: &mut Sockets, route: RouteId, count: u8, length: usize) {
    let frames: Vec<_> = (0..count).map(|byte| vec![byte; length - 2]).collect();
    let (mut counts, mut received, own) = (Datagrams::default(), Vec::new(), sockets.addresses()[0]);
    sockets.send(b"ox", frames.iter().map(|frame| (route, &frame[..])), &mut counts);
    // Loopback nearly always delivers within the send.
    for _ in (0..1_000).take_while(|_| count > 0) {
        sockets.receive(&mut |sender, datagram| received.push((sender, datagram.to_vec())));
        if received.len() >= count.into() {
            break;
        }
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    assert_eq!((counts.sent, counts.unsent), (count.into(), 0));
    assert!(received == Vec::from_iter(frames.iter().map(|frame| (Some(own), [b"ox", &frame[..]].concat()))));
}

#[test]
fn the_largest_coalesced_datagram_comes_whole_and_is_split_again() {
    for backend in BACKENDS {
        // Not every host has IPv6.
        let both = [Some(looped("127.0.0.1:0", backend).unwrap()), looped("[::1]:0", backend)];
        for (mut sockets, route, _) in both.into_iter().flatten() {
            [(65, 1_000), (16, 4_160), (2, 64_000), (1, 3)].into_iter().for_each(|(count, length)| {
                assert_carries(&mut sockets, route, count, length);
            });
        }
    }
}

#[test]
fn a_buffer_ring_that_runs_dry_loses_nothing() {
    let (mut sockets, route, notes) = looped("127.0.0.1:0", Backend::IoUring).unwrap();
    let (had_uring, _) = (sockets.uring.is_some(), notes.try_iter().count());
    sockets.routes[route.0].gso = false;
    (0..3).for_each(|_| assert_carries(&mut sockets, route, 10 * uring::BUFFERS as u8, 100));
    assert_eq!((sockets.uring.is_some(), notes.len()), (had_uring, 0));
}

#[test]
fn where_segmentation_is_refused_the_same_datagrams_go_singly() {
    for backend in BACKENDS {
        let (mut sockets, route, _) = looped("127.0.0.1:0", backend).unwrap();
        // The kernel will not segment without checksums.
        options::set(&sockets.sockets[0], libc::SOL_SOCKET, libc::SO_NO_CHECK, 1).unwrap();
        assert_carries(&mut sockets, route, 100, 500);
        assert!(!sockets.routes[route.0].gso);
    }
}

#[test]
fn a_kernel_that_refuses_multishot_receive_gets_plain_sockets_and_one_note() {
    let (mut sockets, route, notes) = looped("127.0.0.1:0", Backend::IoUring).unwrap();
    // With this flag a new kernel answers as an old one does, with EINVAL.
    sockets.uring.iter_mut().for_each(|uring| uring.receive_flags = libc::MSG_WAITALL as u32);
    (0..2).for_each(|_| assert_carries(&mut sockets, route, 20, 500));
    assert_eq!((sockets.stop(), notes.len()), (Backend::Plain, 1));
}

#[test]
fn a_datagram_too_large_for_the_path_is_counted_and_the_size_that_fits_is_named() {
    for backend in BACKENDS {
        let (mut sockets, route, notes) = looped("127.0.0.1:0", backend).unwrap();
        let (frame, mut counts) = (vec![0; 65_520], Datagrams::default());
        sockets.routes[route.0].payload = frame.len();
        sockets.send(b"ox", [(route, &frame[..]); 2].into_iter(), &mut counts);
        assert_eq!((counts.sent, counts.unsent), (0, 2));
        assert_eq!(notes.try_iter().filter(|note| note.contains("--frame-bytes 65505 fits")).count(), 1);
    }
}
