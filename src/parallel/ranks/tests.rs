use super::*;

#[test]
fn every_rank_gets_the_sum_in_the_order_of_the_ranks() {
    let terms = [1e16, 1.0, -1e16, 3.0];
    assert_eq!(Ranks::in_threads(4, |ranks| ranks.sum(terms[ranks.rank()])), [3.0; 4]);
}

#[test]
fn all_ranks_learn_of_the_first_failure() {
    let attempt = |ranks: &Ranks| if ranks.rank() < 2 { Ok(()) } else { Err(format!("on {}", ranks.rank())) };
    assert_eq!(Ranks::in_threads(4, |ranks| ranks.agree(attempt(ranks))), vec![Err("on 2".into()); 4]);
    assert_eq!(Ranks::in_threads(2, |ranks| ranks.agree(attempt(ranks))), [Ok(()), Ok(())]);
}

#[test]
fn a_route_brings_what_was_asked_for_in_one_message_from_each_rank() {
    let owner = |position: u32| position as usize / 10;
    let outcomes = Ranks::in_threads(3, |ranks| {
        let route = Route::asking(ranks, vec![29, 3, 12, 5, 3, 25], owner);
        let mut items: Vec<u32> = (0..30).map(|at| if owner(at) == ranks.rank() { at } else { 0 }).collect();
        ranks.take_traffic();
        route.carry_during(Some(0..26), 1, &mut items, &mut |_| ());
        ([3, 4, 5, 12, 25, 29].map(|at| items[at]), ranks.take_traffic())
    });
    assert_eq!(outcomes[1].0, [3, 0, 5, 12, 25, 0]);
    assert_eq!((outcomes[1].1.messages, outcomes[1].1.bytes), (6, 32));
}
