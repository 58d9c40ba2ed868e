use std::time::{Duration, Instant};

use wane_script::{Limits, Scripts, Stopped};

use crate::{AMPLE, Echo, eval, run, run_on};

/// A table of 2^60 leaves, in `t`.
const WIDE: &str = "local t = {} for i = 1, 60 do t = {t, t} end ";

/// A string in `s` that takes milliseconds to compare, or to read as a number.
const LONG: &str = "local s = ('0'):rep(4e6) local z = s .. '1' ";

/// Each script would run for minutes if it were not stopped.
fn assert_times_out(source: &str) {
    let (scripts, start) = (Scripts::new(1 << 24), Instant::now());
    let limits = Limits { time: Duration::from_millis(40), memory: 1 << 30 };
    let result = run_on(&scripts, source, limits, &mut Echo::default());
    assert_eq!(result, Err(Stopped::Time), "{source:.200}");
    assert!(start.elapsed() < Duration::from_secs(10), "{source:.200}");
}

#[test]
fn a_deadline_cannot_be_caught() {
    for source in [
        "while true do end",
        "local function f() return f() end while true do pcall(f) end",
        "local function f() while true do end end while true do xpcall(f, f) end",
        "local function f() pcall(f) pcall(f) end f()",
        "pcall(function() repeat until false end) return 1",
        "return coroutine.resume(coroutine.create(function() while true do end end))",
        "load(function() while true do end end)",
        "return setmetatable({}, {__index = function() while true do end end}).x",
        "for _ in type do end",
    ] {
        assert_times_out(source);
    }
}

#[test]
fn slow_library_calls_keep_to_the_deadline() {
    let many = "local t = {} for i = 1, 5e4 do t[i] = i % 2 == 0 and s or z end ";
    for source in [
        "('a'):rep(99):find(('a*'):rep(20) .. 'b')".into(),
        "('a'):rep(1e6):gsub('.-b', '')".into(),
        "('a'):rep(1e6):match('[' .. ('b'):rep(1e6) .. 'a]*')".into(),
        "('a'):rep(1e6):match('[]' .. ('%]'):rep(1e6) .. 'a]*')".into(),
        "for _ in ('('):rep(1e6):gmatch('%b()') do end".into(),
        format!("{LONG} while true do s:find(s:sub(2e6) .. '1', 1, true) end"),
        format!("{LONG} {many} table.sort(t)"),
        format!("{LONG} {many} table.sort(t, string.find)"),
        format!("{LONG} {many} table.sort(t, math.randomseed)"),
        format!("{LONG} {many} math.max(unpack(t))"),
        format!("{LONG} {many} string.char(unpack(t))"),
        format!("{LONG} {many} bit.bor(unpack(t))"),
        format!("{LONG} {many} string.format(('%d'):rep(5e4), unpack(t))"),
        format!("{LONG} {many} struct.pack(('b'):rep(5e4), unpack(t))"),
        format!(
            "{LONG} local t = {{}} for i = 1, 2e4 do t[{{}}] = s end table.foreach(t, (ipairs(t)))"
        ),
        format!("{WIDE} cjson.encode(t)"),
        format!("{WIDE} return t"),
        "local t = {} for i = 1, 9 do t[i] = t end cmsgpack.pack(t)".into(),
        "cjson.encode_sparse_array(false, 0) cjson.encode({[2 ^ 31 - 1] = 1})".into(),
    ] {
        assert_times_out(&source);
    }
}

#[test]
fn straight_line_code_keeps_to_the_deadline() {
    for step in
        ["x=s<z ", "x=-s ", "for i=z,s do end ", "x=s+1 or f() ", "if x then f() end x=s>z "]
    {
        assert_times_out(&format!("{LONG} local x {}", step.repeat(60_000 / step.len())));
    }
    assert_times_out(&format!("{LONG} return {{{}}}", "s+s,".repeat(15_000)));
}

#[test]
fn running_out_of_memory_cannot_be_caught() {
    let many = "local s, t = ('x'):rep(1e5), {} for i = 1, 200 do t[i] = s end ";
    for source in [
        "pcall(string.rep, 'x', 1e8) return 1".into(),
        "return coroutine.resume(coroutine.create(function() return ('x'):rep(1e8) end))".into(),
        "local t = {} while true do pcall(function() t[#t + 1] = {} end) end".into(),
        "local s = 'x' while true do s = s .. s end".into(),
        "pcall(unpack, {}, 1, 9e5)".into(),
        "pcall(cjson.decode, '[' .. ('[],'):rep(2e5) .. '1]')".into(),
        "pcall(cmsgpack.unpack, ('\\144'):rep(2e5))".into(),
        "pcall(loadstring, ('x=1 '):rep(5e4))".into(),
        "load(function() return ('x'):rep(1e4) end)".into(),
        format!("{many} pcall(table.concat, t)"),
        format!("{many} pcall(cjson.encode, t)"),
        format!("{many} pcall(cmsgpack.pack, t)"),
        format!("{many} pcall(struct.pack, ('s'):rep(200), unpack(t))"),
        format!("{many} pcall(redis.call, unpack(t))"),
        format!("{many} pcall(redis.log, 0, unpack(t))"),
        format!("{many} return t"),
    ] {
        let result = run(&source, Limits { memory: 4 << 20, ..AMPLE });
        assert_eq!(result, Err(Stopped::Memory), "{source}");
    }
}

#[test]
fn garbage_is_collected_before_it_fills_the_memory() {
    for source in [
        "local s = ('x'):rep(3e5) for i = 1, 300 do local _ = s .. i end return 1",
        "local s = ('x'):rep(3e5) for i = 1, 300 do local _ = s:sub(i) end return 1",
        "for i = 1, 2e5 do local _ = {i} end return 1",
        "for i = 1, 2e5 do redis.call(':1\\r\\n', '+' .. i .. '\\r\\n') end return 1",
    ] {
        let result = run(source, Limits { memory: 4 << 20, ..AMPLE });
        assert_eq!(result.as_deref(), Ok(":1\r\n"), "{source}");
    }
}

#[test]
fn memory_may_run_out_at_any_point() {
    let source = "local t = cjson.decode('{\"a\": [1, \"b\"]}')
        local f = coroutine.wrap(function() coroutine.yield(cmsgpack.pack(t):rep(999)) end)
        return {f(), pcall(error, t), loadstring('return 1 .. 2')(), redis.call('+OK\\r\\n')}";
    let (scripts, expected) = (Scripts::new(1 << 20), eval(source));
    for memory in (0..200_000).step_by(499) {
        let result = run_on(&scripts, source, Limits { memory, ..AMPLE }, &mut Echo::default());
        assert!(result == Err(Stopped::Memory) || result.as_ref() == Ok(&expected), "{result:?}");
    }
}

#[test]
fn the_host_can_end_a_script_at_once() {
    let (scripts, mut host) = (Scripts::new(1 << 20), Echo::default());
    let source = "pcall(redis.pcall, 'ABORT') redis.call(':1\\r\\n')";
    assert_eq!(run_on(&scripts, source, AMPLE, &mut host), Err(Stopped::ByHost));
    assert_eq!(host.calls, 1);
    host.is_killed = true;
    assert_eq!(run_on(&scripts, "while true do end", AMPLE, &mut host), Err(Stopped::ByHost));
}

fn on_small_stack(test: impl FnOnce() + Send + 'static) {
    std::thread::Builder::new().stack_size(3 << 19).spawn(test).unwrap().join().unwrap();
}

/// Sources that nest `count` times, each in its own way.
fn nested_sources(count: usize) -> Vec<String> {
    let nest = |start, open: &str, middle, close: &str| {
        format!("local a {start}{}{middle}{}", open.repeat(count), close.repeat(count))
    };
    vec![
        nest("return ", "(", "1", ")"),
        nest("return ", "{", "1", "}"),
        nest("return ", "a(", "1", ")"),
        nest("return ", "not ", "1", ""),
        nest("return ", "function() return ", "1", " end"),
        nest("", "if a then ", "", " end"),
        nest("", "repeat ", "", " until 1"),
        nest("return ", "", "1", "+1"),
        nest("return ", "", "1", "^1"),
        nest("return ", "", "a", " or a"),
        nest("return ", "", "1", " ..1"),
        nest("return ", "", "a", ".a"),
        nest("return ", "", "a", ":a()"),
        nest("if a then ", "elseif a then ", "end", ""),
        nest("function a", ".a", "() end", ""),
        nest("return ", "(", "1", "+1+1+1+1+1+1+1+1+1)"),
    ]
}

#[test]
fn a_source_that_is_too_long_or_too_deep_is_refused() {
    on_small_stack(|| {
        assert!(eval(&" ".repeat(1 << 20)).contains("script is longer than"));
        assert!(eval(&"f()".repeat(30_000)).contains("script has more than"));
        for source in nested_sources(10_000) {
            assert!(eval(&source).starts_with("ERR Error compiling"), "{source:.50}");
        }
    });
}

#[test]
fn recursion_ends_in_an_error_and_not_in_a_crash() {
    on_small_stack(|| {
        for source in [
            "local function f() return 1 + f() end f()",
            "local function f() ('x'):gsub('.', f) end f()",
            "local function f() table.sort({1, 2}, f) end f()",
            "local function f() coroutine.wrap(f)() end f()",
            "local function f() error(select(2, xpcall(f, error)), 0) end f()",
            "local t = setmetatable({}, {__concat = function(a, b) return a .. b end}) t = t .. t",
            "cjson.encode_max_depth(1e9) local t = {} t[1] = t cjson.encode(t)",
            "cjson.decode_max_depth(1e9) cjson.decode(('['):rep(1e6))",
            "cmsgpack.unpack(('\\145'):rep(1e6))",
            "redis.call(('*1\\r\\n'):rep(1e5))",
        ] {
            assert!(eval(source).starts_with("-ERR"), "{source}");
        }
        assert!(eval("local t = {} t[1] = t return t").ends_with("lua stack limit\r\n"));
    });
}

#[test]
fn deep_work_is_safe_at_the_bottom_of_a_recursion() {
    on_small_stack(|| {
        let sources = [35, 95, 190, 290, 390].into_iter().flat_map(nested_sources);
        let mut work: Vec<_> = sources.map(|source| format!("loadstring([[{source}]])")).collect();
        work.push("pcall(cjson.decode, ('['):rep(2000))".into());
        work.push("pcall(cmsgpack.unpack, ('\\145'):rep(2000))".into());
        for depth in [0, 30, 60, 95] {
            let source = format!(
                "local function f(n)
                    if n == 0 then {} else ('x'):gsub('.', function() f(n - 1) end) end
                end
                f({depth}) return 1",
                work.join(" ")
            );
            assert_eq!(eval(&source), ":1\r\n");
        }
    });
}
