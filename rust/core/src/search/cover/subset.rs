//! A subset of `0..len` that can be changed and drawn from in constant time.

use crate::data::distances::NONE;
use crate::driver::random::Random;

#[derive(Clone)]
pub struct Subset {
    pub members: Vec<u32>,
    places: Vec<u32>,
}

impl Subset {
    pub fn new(len: usize) -> Self {
        Self { members: Vec::new(), places: vec![NONE; len] }
    }

    pub fn contains(&self, member: u32) -> bool {
        self.places[member as usize] != NONE
    }

    /// One of the members, of which there must be some.
    pub fn draw(&self, random: &mut Random) -> u32 {
        self.members[random.below(self.members.len())]
    }

    pub fn insert(&mut self, member: u32) {
        self.places[member as usize] = self.members.len() as u32;
        self.members.push(member);
    }

    pub fn remove(&mut self, member: u32) {
        let place = std::mem::replace(&mut self.places[member as usize], NONE);
        self.members.swap_remove(place as usize);
        if let Some(&moved) = self.members.get(place as usize) {
            self.places[moved as usize] = place;
        }
    }
}
