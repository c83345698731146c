//! Ranks as MPI processes.

use std::mem::ManuallyDrop;

use mpi::Threading;
use mpi::datatype::PartitionMut;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Source};

use super::{Launch, Link, Ranks, Unfit};

/// MPI counts in 32 bits, so a longer message goes in pieces.
const LONGEST: usize = 1 << 30;

/// As Rust ends a program that panics.
const PANICKED: i32 = 101;

struct World;

pub fn join<R>(launch: Launch, work: impl FnOnce(&Ranks) -> R) -> Result<R, Unfit> {
    // Calls come from one thread at a time, which is one of the pool's and not the main one.
    let Some((universe, granted)) = mpi::initialize_with_threading(Threading::Serialized) else {
        return Ok(work(&Ranks::default()));
    };
    launch.admit(universe.world().size() as usize, granted >= Threading::Serialized)?;
    let (world, universe) = (universe.world(), ManuallyDrop::new(universe));
    // The others would wait for ever for a rank that has panicked, on whichever thread.
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        SimpleCommunicator::world().abort(PANICKED);
    }));
    let result = work(&Ranks::over(World, world.rank() as usize, world.size() as usize));
    drop(ManuallyDrop::into_inner(universe));
    Ok(result)
}

impl Link for World {
    fn all_gather(&self, own: &[u8], lengths: Option<&[usize]>, all: &mut [u8]) {
        let world = SimpleCommunicator::world();
        let Some(lengths) = lengths else { return world.all_gather_into(own, all) };
        assert!(i32::try_from(all.len()).is_ok(), "what all ranks learn takes less than a byte for each cell");
        let counts: Vec<i32> = lengths.iter().map(|&length| length as i32).collect();
        let starts: Vec<i32> = counts.iter().scan(0, |sum, count| Some(std::mem::replace(sum, *sum + count))).collect();
        world.all_gather_varcount_into(own, &mut PartitionMut::new(all, counts, starts));
    }

    fn all_to_all(&self, numbers: &[u64]) -> Vec<u64> {
        let mut received = vec![0; numbers.len()];
        SimpleCommunicator::world().all_to_all_into(numbers, &mut received[..]);
        received
    }

    fn exchange(&self, sends: &[(usize, &[u8])], receives: &mut [(usize, &mut [u8])], meanwhile: &mut dyn FnMut()) {
        let world = SimpleCommunicator::world();
        mpi::request::scope(|scope| {
            let mut requests = Vec::with_capacity(sends.len() + receives.len());
            for (rank, bytes) in receives {
                let from = world.process_at_rank(*rank as i32);
                requests.extend(bytes.chunks_mut(LONGEST).map(|piece| from.immediate_receive_into(scope, piece)));
            }
            for (rank, bytes) in sends {
                let to = world.process_at_rank(*rank as i32);
                requests.extend(bytes.chunks(LONGEST).map(|piece| to.immediate_send(scope, piece)));
            }
            meanwhile();
            requests.into_iter().for_each(|request| request.wait_without_status());
        });
    }
}
