use super::*;

const KEY: u64 = 7;

/// Commit `number` of the first history.
fn at(number: u64) -> Position {
    Position { number, id: CommitId(number) }
}

/// The same of a history that began with a failover.
fn forked(number: u64) -> Position {
    Position { number, id: CommitId(1000 + number) }
}

fn feed_at(number: u64) -> Feed {
    let mut feed = Feed::default();
    assert_eq!(feed.check(feed.ticket(Time(0)), at(number)), Finding::Restarted);
    feed
}

/// Returns whether the notice was news about `key`.
fn hear(feed: &mut Feed, number: u64, key: u64) -> bool {
    assert_eq!(feed.advance(at(number), at(number - 1).id), Finding::Continues);
    feed.note_change(key)
}

#[test]
fn fetch_that_an_invalidation_has_overtaken_is_not_kept() {
    let mut feed = feed_at(5);
    let ticket = feed.ticket(Time(0));
    hear(&mut feed, 6, KEY);
    assert!(!feed.admit(ticket, at(5), KEY));
    assert!(feed.admit(ticket, at(5), KEY + 1));
    assert!(feed.admit(ticket, at(6), KEY));
}

#[test]
fn fetch_is_not_kept_once_the_notices_that_overtook_it_are_forgotten() {
    let mut feed = feed_at(5);
    let ticket = feed.ticket(Time(0));
    (6..7 + REMEMBERED as u64).for_each(|number| _ = hear(&mut feed, number, number + 1));
    assert!(!feed.admit(ticket, at(5), KEY));
}

#[test]
fn delayed_update_does_not_follow_a_remove() {
    let mut feed = feed_at(5);
    let slow_fetch = feed.ticket(Time(0));
    assert!(feed.admit(feed.ticket(Time(0)), at(7), KEY));
    assert!(!feed.admit(slow_fetch, at(6), KEY));
    assert_eq!([6, 7, 8].map(|number| hear(&mut feed, number, KEY)), [false, false, true]);
    assert!(feed.keys_ahead.is_empty() && feed.ahead.is_empty());
}

#[test]
fn gap_restarts_the_feed_and_voids_the_requests_under_way() {
    let mut feed = feed_at(5);
    let ticket = feed.ticket(Time(0));
    assert_eq!(feed.advance(at(7), at(6).id), Finding::Restarted);
    assert!(!feed.admit(ticket, at(7), KEY));
    assert!(hear(&mut feed, 8, KEY));
}

#[test]
fn lost_last_notice_is_found_and_trust_waits_meanwhile() {
    let mut feed = feed_at(5);
    assert_eq!(feed.check(feed.ticket(Time(100)), at(6)), Finding::Nothing);
    assert_eq!(feed.check(feed.ticket(Time(200)), at(6)), Finding::Nothing);
    assert_eq!(feed.current_as_of(), Some(Time(0)));
    assert_eq!(feed.check(feed.ticket(Time(400)), at(6)), Finding::Restarted);
}

#[test]
fn late_notice_renews_trust_as_of_the_question() {
    let mut feed = feed_at(5);
    feed.check(feed.ticket(Time(100)), at(6));
    hear(&mut feed, 6, KEY);
    assert_eq!(feed.current_as_of(), Some(Time(100)));
}

#[test]
fn history_that_went_back_is_found_however_far_it_has_come_since() {
    for head in [at(3), forked(5)] {
        let mut feed = feed_at(5);
        assert_eq!(feed.check(feed.ticket(Time(100)), head), Finding::Restarted);
    }
    assert_eq!(feed_at(5).advance(forked(6), forked(5).id), Finding::Restarted);
}

#[test]
fn own_write_that_a_failover_has_lost_is_found() {
    let after_write = || {
        let mut feed = feed_at(5);
        assert!(feed.admit(feed.ticket(Time(0)), at(6), KEY));
        feed
    };
    let mut feed = after_write();
    assert_eq!(feed.check(feed.ticket(Time(100)), at(5)), Finding::Restarted);
    assert_eq!(after_write().advance(forked(6), at(5).id), Finding::Restarted);
}
