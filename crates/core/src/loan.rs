//! A device that its owner gets back from under the layers.

use std::ops::{Deref, DerefMut};
use std::sync::mpsc::{Receiver, Sender, channel};

/// A boxed device that goes back to its lender when it is dropped.
///
/// Layers own the devices below them, so this is how media outlive a stack of boxed layers.
///
/// ```
/// let (loan, lender) = tierstack_core::Loan::new(Box::new(7));
/// assert!(lender.try_recv().is_err());
/// drop(loan);
/// assert_eq!(lender.try_recv(), Ok(Box::new(7)));
/// ```
#[doc(hidden)]
#[derive(Debug)]
pub struct Loan<D: ?Sized> {
    /// `None` only while it is dropped.
    device: Option<Box<D>>,
    lender: Sender<Box<D>>,
}

const HELD: &str = "a loan holds its device until it is dropped";

impl<D: ?Sized> Loan<D> {
    /// The loan of `device`, and where it comes back.
    pub fn new(device: Box<D>) -> (Self, Receiver<Box<D>>) {
        let (lender, returns) = channel();
        (Self { device: Some(device), lender }, returns)
    }
}

impl<D: ?Sized> Deref for Loan<D> {
    type Target = D;

    #[inline]
    fn deref(&self) -> &D {
        self.device.as_deref().expect(HELD)
    }
}

impl<D: ?Sized> DerefMut for Loan<D> {
    #[inline]
    fn deref_mut(&mut self) -> &mut D {
        self.device.as_deref_mut().expect(HELD)
    }
}

impl<D: ?Sized> Drop for Loan<D> {
    fn drop(&mut self) {
        // A lender that has gone does not want it.
        drop(self.device.take().map(|device| self.lender.send(device)));
    }
}
