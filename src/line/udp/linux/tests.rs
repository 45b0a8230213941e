//! Each way in which hosts' sockets differ, on loopback.

use crossbeam::channel::{self, Receiver};

use super::*;
use crate::base::units::Memory;

const BACKENDS: [Backend; 2] = [Backend::IoUring, Backend::Plain];

/// Sockets with a route to themselves.
fn looped(address: &str, backend: Backend) -> Option<(Sockets, RouteId, Receiver<String>)> {
    let (notes, heard) = channel::unbounded();
    let listener = Listener::bind(address.parse().unwrap()).ok()?;
    let link = listener.link_to(listener.address()).unwrap();
    let mut sockets = Sockets::new(Notes(notes));
    sockets.read_from(link.socket());
    let route = sockets.route(&link, "A", 0);
    sockets.start(backend);
    Some((sockets, route, heard))
}

impl Sockets {
    /// Sends `datagrams`, each of which is at least as long as an envelope.
    fn send<'a>(&mut self, datagrams: impl Iterator<Item = (RouteId, &'a [u8])>, counts: &mut Datagrams) {
        for (route, datagram) in datagrams {
            let (envelope, contents) = datagram.split_first_chunk().unwrap();
            self.push(route, envelope, contents, 0, counts);
        }
        self.flush(counts);
    }
}

/// The next `count` datagrams, with their senders.
fn next_datagrams(sockets: &mut Sockets, count: usize) -> Vec<(SocketAddr, Vec<u8>)> {
    let doorbell = Doorbell::new().unwrap();
    let mut received = Vec::new();
    // Loopback nearly always delivers within the send.
    for _ in 0..1_000 {
        sockets.exchange(&doorbell, Instant::now() + Duration::from_millis(5), &mut Datagrams::default());
        while let Some(filled) = sockets.next_message() {
            filled.open(|sender, datagrams, _| received.extend(datagrams.iter().map(|it| (sender, it.to_vec()))));
            sockets.give_back(filled);
        }
        if received.len() >= count {
            break;
        }
    }
    received
}

/// Sends `count` datagrams of `length`, and requires that just those come back, in order.
fn assert_carries(sockets: &mut Sockets, route: RouteId, count: u8, length: usize) {
    let datagrams: Vec<_> = (0..count).map(|byte| vec![byte; length]).collect();
    let mut counts = Datagrams::default();
    sockets.send(datagrams.iter().map(|datagram| (route, &datagram[..])), &mut counts);
    assert_eq!((counts.sent, counts.unsent), (count.into(), 0));
    let own = sockets.routes[route.0].ends[0];
    assert!(
        next_datagrams(sockets, count.into()) == Vec::from_iter(datagrams.into_iter().map(|datagram| (own, datagram)))
    );
}

#[test]
fn the_largest_coalesced_datagram_comes_whole_and_is_split_again() {
    for backend in BACKENDS {
        // Not every host has IPv6.
        let both = [Some(looped("127.0.0.1:0", backend).unwrap()), looped("[::1]:0", backend)];
        for (mut sockets, route, _) in both.into_iter().flatten() {
            [(65, 1_000), (16, 4_160), (2, 64_000), (1, 19)].into_iter().for_each(|(count, length)| {
                assert_carries(&mut sockets, route, count, length);
            });
        }
    }
}

#[test]
fn a_buffer_ring_that_runs_dry_loses_nothing() {
    let (mut sockets, route, notes) = looped("127.0.0.1:0", Backend::IoUring).unwrap();
    let had_uring = sockets.uring.is_some();
    notes.try_iter().for_each(drop);
    sockets.routes[route.0].gso = false;
    (0..3).for_each(|_| assert_carries(&mut sockets, route, 10 * provided::BUFFERS as u8, 100));
    assert_eq!((sockets.uring.is_some(), notes.len()), (had_uring, 0));
}

#[test]
fn where_segmentation_is_refused_the_same_datagrams_go_singly() {
    for backend in BACKENDS {
        let (mut sockets, route, _) = looped("127.0.0.1:0", backend).unwrap();
        // The kernel will not segment without checksums.
        options::set(&sockets.read[0], libc::SOL_SOCKET, libc::SO_NO_CHECK, 1).unwrap();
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
        let frame = vec![0; 65_522];
        let mut counts = Datagrams::default();
        sockets.routes[route.0].payload = frame.len() - 2;
        sockets.send([(route, &frame[..]); 2].into_iter(), &mut counts);
        assert_eq!((counts.sent, counts.unsent), (0, 2));
        assert_eq!(notes.try_iter().filter(|note| note.contains("--frame-bytes 65505 fits")).count(), 1);
    }
}

#[test]
fn datagrams_of_several_lengths_keep_them() {
    let (mut sockets, route, _) = looped("127.0.0.1:0", Backend::Plain).unwrap();
    let datagrams = [500, 500, 64, 64, 500, 20].map(|length| vec![length as u8; length]);
    sockets.send(datagrams.iter().map(|datagram| (route, &datagram[..])), &mut Datagrams::default());
    assert!(next_datagrams(&mut sockets, 6).into_iter().map(|(_, datagram)| datagram).eq(datagrams));
}

#[test]
fn a_neighbour_that_was_away_misses_nothing_sent_after_it_is_back() {
    for backend in BACKENDS {
        let [own, far] = [(); 2].map(|()| Listener::bind("127.0.0.1:0".parse().unwrap()).unwrap());
        let far_address = far.address();
        let link = own.link_to(far_address).unwrap();
        // While it is connected elsewhere, the far port refuses this link's datagrams just as a closed one would.
        far.socket().connect(far_address).unwrap();
        let (notes, heard) = channel::unbounded();
        let mut sockets = Sockets::new(Notes(notes));
        let route = sockets.route(&link, "A", 0);
        sockets.start(backend);
        heard.try_iter().for_each(drop);

        let mut counts = Datagrams::default();
        sockets.send([(route, &[1; 20][..])].into_iter(), &mut counts);
        far.socket().connect(own.address()).unwrap();
        sockets.send([(route, &[2; 20][..])].into_iter(), &mut counts);
        sockets.stop();
        sockets.read_from(far.socket());
        assert_eq!(next_datagrams(&mut sockets, 1), [(own.address(), vec![2; 20])]);
        assert_eq!((counts.unsent, heard.len()), (0, 0));
    }
}

#[test]
fn the_buffer_that_is_asked_for_holds_what_it_should_and_the_kernel_counts_the_rest() {
    for length in [128, 600, 1_464, 4_160, 9_064, 40_064] {
        let listener = Listener::bind("127.0.0.1:0".parse().unwrap()).unwrap();
        let link = listener.link_to(listener.address()).unwrap();
        socket2::SockRef::from(link.socket()).set_recv_buffer_size(100_000).unwrap();
        let mut sockets = Sockets::new(Notes(channel::unbounded().0));
        sockets.read_from(link.socket());
        let route = sockets.route(&link, "A", 0);
        sockets.routes[route.0].gso = false;

        let fit = (1..).find(|&count| link.shortfall(count + 1, length).is_some()).unwrap();
        assert_eq!(link.shortfall(3 * fit, length).unwrap()[0], Memory(100_000));
        let datagram = vec![1; length];
        let mut drops_after = |count| {
            sockets.send((0..count).map(|_| (route, &datagram[..])), &mut Datagrams::default());
            sockets.kernel_drops()
        };
        assert_eq!(drops_after(fit), 0, "{length}");
        assert!(drops_after(2 * fit) > 0, "{length}");
    }
}

#[test]
fn an_address_is_refused_to_a_second_node_though_its_links_share_it() {
    let listener = Listener::bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let _link = listener.link_to(listener.address()).unwrap();
    assert!(Listener::bind(listener.address()).is_err_and(|error| error.to_string().contains("cannot listen")));
}

#[test]
fn only_the_last_datagram_of_a_message_goes_without_its_spare_bytes() {
    for backend in BACKENDS {
        let (mut sockets, route, _) = looped("127.0.0.1:0", backend).unwrap();
        let mut counts = Datagrams::default();
        (0..3).for_each(|_| sockets.push(route, &[1; Envelope::LEN], &[0; 484], 400, &mut counts));
        sockets.flush(&mut counts);
        let lengths: Vec<_> = next_datagrams(&mut sockets, 3).iter().map(|(_, datagram)| datagram.len()).collect();
        assert_eq!(lengths, [500, 500, 100]);
    }
}
