//! A cap on costly work at once, with a bounded queue behind it.

use std::sync::Arc;

use actix_web::http::StatusCode;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::error::Error;

pub struct Queue {
    sizes: (usize, usize),
    places: Arc<Semaphore>,
    turns: Arc<Semaphore>,
}

/// Move it into the closure that works: a client that hangs up must not free it meanwhile.
pub struct Turn {
    _place: OwnedSemaphorePermit,
    _turn: OwnedSemaphorePermit,
}

impl Queue {
    pub fn new(at_once: usize, waiting: usize) -> Self {
        Self {
            sizes: (at_once, waiting),
            places: Arc::new(Semaphore::new(at_once + waiting)),
            turns: Arc::new(Semaphore::new(at_once)),
        }
    }

    /// How many have a turn, and how many wait for one.
    pub fn load(&self) -> (usize, usize) {
        let (at_once, waiting) = self.sizes;
        let running = at_once - self.turns.available_permits();
        (running, (at_once + waiting - self.places.available_permits()).saturating_sub(running))
    }

    pub async fn turn(&self) -> Result<Turn, Error> {
        let place = Arc::clone(&self.places).try_acquire_owned();
        let _place = place.map_err(|_| Error::Status(StatusCode::SERVICE_UNAVAILABLE))?;
        let _turn = Arc::clone(&self.turns).acquire_owned().await.map_err(Error::internal)?;
        Ok(Turn { _place, _turn })
    }
}
