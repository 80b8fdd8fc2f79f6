//! Sorting by a small score, which the end of every period does to all active chunks.

use std::cmp::Reverse;

/// Fewer items are not worth a pass over all scores.
const FEW: usize = 128;

/// Puts the highest score first, and keeps equals in their order.
pub(crate) fn rank<T: Copy>(items: &mut [T], score: impl Fn(&T) -> u16) {
    if items.len() < FEW {
        return items.sort_by_key(|item| Reverse(score(item)));
    }
    let highest = items.iter().map(&score).max().unwrap_or(0);
    // For each score first how many have it, and then where the next of them goes.
    let mut places = vec![0; usize::from(highest) + 1];
    items.iter().for_each(|item| places[usize::from(score(item))] += 1);
    let mut taken = 0;
    for place in places.iter_mut().rev() {
        taken += std::mem::replace(place, taken);
    }
    let unsorted = items.to_vec();
    for item in unsorted {
        let place = &mut places[usize::from(score(&item))];
        items[*place] = item;
        *place += 1;
    }
}

#[cfg(test)]
mod tests {
    use tierstack_support::Rng;

    use super::*;

    #[test]
    fn agrees_with_a_stable_sort() {
        let mut rng = Rng::new(1);
        for len in 0..4 * FEW {
            let scores = 1 + rng.below(2048);
            let mut items: Vec<_> = (0..len).map(|id| (rng.below(scores) as u16, id)).collect();
            let mut expected = items.clone();
            expected.sort_by_key(|&(score, _)| Reverse(score));
            rank(&mut items, |&(score, _)| score);
            assert_eq!(items, expected);
        }
    }
}
