//! Lets threads that are about to write share one commit.

use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// The first to hand in an item waits for those who have a place, and then writes for them all.
pub(super) struct Group<T, R> {
    state: Mutex<State<T, R>>,
    all_in: Condvar,
    longest_wait: Duration,
}

struct State<T, R> {
    places: usize,
    handed_in: Vec<(T, SyncSender<R>)>,
}

/// A promise that an item is coming soon. Dropping it takes the promise back.
pub(super) struct Place<'a, T, R>(&'a Group<T, R>);

impl<T, R> Group<T, R> {
    pub fn new(longest_wait: Duration) -> Self {
        let state = Mutex::new(State { places: 0, handed_in: Vec::new() });
        Self { state, all_in: Condvar::new(), longest_wait }
    }

    pub fn place(&self) -> Place<'_, T, R> {
        self.state().places += 1;
        Place(self)
    }

    fn state(&self) -> MutexGuard<'_, State<T, R>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn gather(&self) -> (Vec<T>, Vec<SyncSender<R>>) {
        let waited =
            self.all_in.wait_timeout_while(self.state(), self.longest_wait, |it| it.places > 0);
        let (mut state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        state.handed_in.drain(..).unzip()
    }
}

impl<T, R> Place<'_, T, R> {
    /// Returns once the item is written, by this thread or another. `write` gives a result for each
    /// item, in order. `None` if it panicked.
    pub fn hand_in(self, item: T, write: impl FnOnce(&[T]) -> Vec<R>) -> Option<R> {
        let (group, (sender, receiver)) = (self.0, sync_channel(1));
        let is_first = {
            let mut state = group.state();
            state.handed_in.push((item, sender));
            state.handed_in.len() == 1
        };
        drop(self);
        if is_first {
            let (items, senders) = group.gather();
            for (sender, result) in senders.into_iter().zip(write(&items)) {
                drop(sender.send(result));
            }
        }
        receiver.recv().ok()
    }
}

impl<T, R> Drop for Place<'_, T, R> {
    fn drop(&mut self) {
        let mut state = self.0.state();
        state.places -= 1;
        if state.places == 0 && !state.handed_in.is_empty() {
            self.0.all_in.notify_one();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FOR_EVER: Duration = Duration::from_secs(3600);

    /// Each result is the item, and how many were written with it.
    fn write(items: &[u32]) -> Vec<(u32, usize)> {
        items.iter().map(|&item| (item, items.len())).collect()
    }

    #[test]
    fn those_with_a_place_share_one_write_and_each_gets_its_own_result() {
        let group = Group::new(FOR_EVER);
        let places: Vec<_> = (0..8).map(|item| (item, group.place())).collect();
        std::thread::scope(|scope| {
            for (item, place) in places {
                scope.spawn(move || assert_eq!(place.hand_in(item, write), Some((item, 8))));
            }
        });
    }

    #[test]
    fn nobody_waits_for_a_place_that_was_given_up() {
        let group = Group::new(FOR_EVER);
        let (given_up, place) = (group.place(), group.place());
        std::thread::scope(|scope| {
            scope.spawn(|| assert_eq!(place.hand_in(1, write), Some((1, 1))));
            drop(given_up);
        });
    }

    #[test]
    fn a_straggler_is_left_for_the_next_write() {
        let group = Group::new(Duration::from_millis(1));
        let straggler = group.place();
        assert_eq!(group.place().hand_in(1, write), Some((1, 1)));
        assert_eq!(straggler.hand_in(2, write), Some((2, 1)));
    }

    #[test]
    fn a_write_that_panics_is_a_success_for_nobody() {
        let group = Group::<u32, ()>::new(FOR_EVER);
        let outcomes = std::thread::scope(|scope| {
            [group.place(), group.place()]
                .map(|place| scope.spawn(|| place.hand_in(1, |_| panic!("on purpose"))))
                .map(|thread| thread.join().ok())
        });
        assert!(outcomes == [None, Some(None)] || outcomes == [Some(None), None]);
    }
}
