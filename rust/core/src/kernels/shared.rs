//! A slice in which several threads each change items of their own, which lie anywhere in it.

use std::marker::PhantomData;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use bytemuck::Pod;

/// Items are copied a word at a time, so one that two threads write at once ends up as a mixture.
pub struct Shared<'a, T> {
    words: &'a [AtomicU32],
    items: PhantomData<T>,
}

impl<'a, T: Pod> Shared<'a, T> {
    const WORDS: usize = size_of::<T>() / size_of::<u32>();

    /// `T` must be aligned as words are, at least.
    pub fn new(items: &'a mut [T]) -> Self {
        const { assert!(align_of::<T>() >= align_of::<AtomicU32>()) };
        let words: &mut [u32] = bytemuck::cast_slice_mut(items);
        // SAFETY: an `AtomicU32` has the size and the bits of a `u32`, and the assertion covers its alignment.
        // The borrow is exclusive, so nothing else reaches the words while they are shared.
        let words = unsafe { &*(std::ptr::from_mut(words) as *const [AtomicU32]) };
        Self { words, items: PhantomData }
    }

    #[inline]
    fn words(&self, index: usize) -> &[AtomicU32] {
        &self.words[index * Self::WORDS..][..Self::WORDS]
    }

    #[inline]
    pub fn get(&self, index: usize) -> T {
        let mut item = [T::zeroed()];
        let words = bytemuck::cast_slice_mut::<T, u32>(&mut item).iter_mut();
        words.zip(self.words(index)).for_each(|(word, shared)| *word = shared.load(Relaxed));
        item[0]
    }

    #[inline]
    pub fn set(&self, index: usize, item: T) {
        let words = bytemuck::cast_slice::<T, u32>(std::slice::from_ref(&item)).iter();
        words.zip(self.words(index)).for_each(|(&word, shared)| shared.store(word, Relaxed));
    }

    #[inline]
    pub fn prefetch(&self, index: usize) {
        super::prefetch(&self.words(index)[0]);
    }
}
