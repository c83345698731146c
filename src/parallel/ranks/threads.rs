//! Ranks as threads of one process, so that tests need no MPI. Ranks that fall out of step panic, and do not hang.

use std::sync::Mutex;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;
use std::time::Duration;

use bytemuck::{bytes_of, pod_read_unaligned};

use super::{Link, Ranks};

/// With the name of the operation that sent it.
type Message = (&'static str, Vec<u8>);

struct Channels {
    to: Vec<Sender<Message>>,
    from: Vec<Mutex<Receiver<Message>>>,
}

impl Channels {
    fn send(&self, rank: usize, operation: &'static str, bytes: &[u8]) {
        self.to[rank].send((operation, bytes.to_vec())).expect("the other rank goes on");
    }

    fn receive(&self, rank: usize, operation: &str, length: usize) -> Vec<u8> {
        let (sent_by, bytes) = self.from[rank].lock().unwrap().recv_timeout(Duration::from_secs(120)).unwrap();
        assert_eq!((sent_by, bytes.len()), (operation, length), "rank {rank} is out of step");
        bytes
    }
}

impl Link for Channels {
    fn all_gather(&self, own: &[u8], lengths: Option<&[usize]>, all: &mut [u8]) {
        (0..self.to.len()).for_each(|rank| self.send(rank, "all_gather", own));
        let from = |rank: usize| self.receive(rank, "all_gather", lengths.map_or(own.len(), |lengths| lengths[rank]));
        all.copy_from_slice(&(0..self.to.len()).flat_map(from).collect::<Vec<_>>());
    }

    fn all_to_all(&self, numbers: &[u64]) -> Vec<u64> {
        numbers.iter().enumerate().for_each(|(rank, number)| self.send(rank, "all_to_all", bytes_of(number)));
        (0..numbers.len()).map(|rank| pod_read_unaligned(&self.receive(rank, "all_to_all", 8))).collect()
    }

    fn exchange(&self, sends: &[(usize, &[u8])], receives: &mut [(usize, &mut [u8])], meanwhile: &mut dyn FnMut()) {
        sends.iter().for_each(|(rank, bytes)| self.send(*rank, "exchange", bytes));
        meanwhile();
        for (rank, bytes) in receives {
            bytes.copy_from_slice(&self.receive(*rank, "exchange", bytes.len()));
        }
    }
}

impl Ranks {
    /// What `work` gives on each of `size` ranks.
    pub fn in_threads<R: Send>(size: usize, work: impl Fn(&Self) -> R + Sync) -> Vec<R> {
        let mut links: Vec<_> = (0..size).map(|_| Channels { to: Vec::new(), from: Vec::new() }).collect();
        for (source, target) in (0..size).flat_map(|source| (0..size).map(move |target| (source, target))) {
            let (sender, receiver) = channel();
            links[source].to.push(sender);
            links[target].from.push(Mutex::new(receiver));
        }
        let work = &work;
        thread::scope(|scope| {
            let start = |(rank, link)| scope.spawn(move || work(&Self::over(link, rank, size)));
            let threads: Vec<_> = links.into_iter().enumerate().map(start).collect();
            threads.into_iter().map(|thread| thread.join().expect("no rank panics")).collect()
        })
    }
}
