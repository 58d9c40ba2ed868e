use wane_script::Scripts;

use crate::{AMPLE, Echo, run_on};

fn load(scripts: &Scripts, number: usize, is_explicit: bool) -> String {
    scripts.load(format!("return {number}").as_bytes(), is_explicit).unwrap().sha().into()
}

fn with_room_for(count: usize) -> Scripts {
    let sample = Scripts::new(1 << 20);
    load(&sample, 1, false);
    Scripts::new(count * sample.usage().1)
}

#[test]
fn a_script_is_found_by_its_sha_in_either_case_until_a_flush() {
    let scripts = with_room_for(1);
    let sha = load(&scripts, 1, true);
    assert_eq!(sha, "e0e1f9fabfc9d4800c877a703b823ac0578ff8db");
    assert!(scripts.get(sha.to_uppercase().as_bytes()).is_some());
    assert!(scripts.get(b"e0e1").is_none());
    scripts.flush();
    assert!(scripts.get(sha.as_bytes()).is_none());
    assert_eq!(scripts.usage(), (0, 0));
}

#[test]
fn the_least_recently_used_script_goes_first() {
    let scripts = with_room_for(2);
    let [first, second] = [1, 2].map(|number| load(&scripts, number, false));
    scripts.get(first.as_bytes());
    load(&scripts, 3, false);
    assert!(scripts.get(first.as_bytes()).is_some());
    assert!(scripts.get(second.as_bytes()).is_none());
}

#[test]
fn evaluated_scripts_do_not_push_out_loaded_ones() {
    let scripts = with_room_for(2);
    load(&scripts, 1, false);
    let loaded = load(&scripts, 1, true);
    (2..10).for_each(|number| _ = load(&scripts, number, false));
    assert!(scripts.get(loaded.as_bytes()).is_some());
    (2..10).for_each(|number| _ = load(&scripts, number, true));
    assert!(scripts.get(loaded.as_bytes()).is_none());
    assert_eq!(scripts.usage().0, 2);
}

#[test]
fn a_script_that_does_not_fit_still_runs() {
    let scripts = Scripts::new(0);
    assert_eq!(run_on(&scripts, "return 1", AMPLE, &mut Echo::default()).unwrap(), ":1\r\n");
    assert_eq!(scripts.usage(), (0, 0));
}

#[test]
fn a_shebang_can_make_a_script_read_only() {
    let flags = |source: &str| {
        let script = Scripts::new(0).load(source.as_bytes(), false).unwrap();
        (script.has_shebang(), script.is_read_only())
    };
    assert_eq!(flags("return 1"), (false, false));
    assert_eq!(flags("#!lua\nreturn 1"), (true, false));
    assert_eq!(flags("#!lua flags=allow-oom,no-writes\r\nreturn 1"), (true, true));
}

#[test]
fn threads_share_the_pool() {
    let scripts = with_room_for(3);
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                for number in 0..200 {
                    let source = format!("return {number}");
                    let reply = run_on(&scripts, &source, AMPLE, &mut Echo::default());
                    assert_eq!(reply.unwrap(), format!(":{number}\r\n"));
                }
            });
        }
    });
}
