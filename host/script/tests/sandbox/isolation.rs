use wane_script::{LogLevel, Scripts};

use crate::{AMPLE, Echo, eval, run_on};

#[test]
fn nothing_leads_outside() {
    let names = "os io debug require dofile loadfile print getfenv setfenv newproxy buffer vector";
    for name in names.split(' ') {
        assert!(eval(&format!("return {name}")).contains("nonexistent global"), "{name}");
    }
    assert_eq!(eval("return string.dump or ('').pack or table.create"), "$-1\r\n");
}

#[test]
fn bytecode_is_not_loaded() {
    for byte in 0..32 {
        let reply = eval(&format!(r"return select(2, loadstring('\{byte}\3\0\0'))"));
        assert!(reply.contains("unexpected symbol"), "{reply}");
    }
}

#[test]
fn every_table_that_outlives_a_run_is_read_only() {
    let script = "
        local seen, count = {[KEYS] = true, [ARGV] = true}, 0
        local function visit(value)
            if value == nil or seen[value] then return end
            seen[value] = true
            visit(getmetatable(value))
            if type(value) ~= 'table' then return end
            count = count + 1
            assert(not pcall(rawset, value, 'x', 1) and not pcall(table.insert, value, 1))
            assert(not pcall(setmetatable, value, {}))
            for _, member in pairs(value) do visit(member) end
        end
        visit(_G)
        return count";
    assert_eq!(eval(script), ":12\r\n");
}

#[test]
fn settings_do_not_reach_the_next_script() {
    let scripts = Scripts::new(1 << 20);
    let eval = |source| run_on(&scripts, source, AMPLE, &mut Echo::default()).unwrap();
    let look = "return {cjson.encode(1 / 3), true, false, KEYS[1], getmetatable(ARGV)}";
    let before = eval(look);
    let change = "cjson.encode_number_precision(2) redis.setresp(3) math.randomseed(1)
        KEYS[1] = 'x' setmetatable(ARGV, {}) return 1";
    let [first, second] = [(); 2].map(|()| {
        assert_eq!(eval(change), ":1\r\n");
        eval("return math.random() .. math.random()")
    });
    assert_ne!(first, second);
    assert_eq!(eval(look), before);
}

#[test]
fn the_checkpoints_cannot_be_shadowed() {
    assert!(eval("local __wane_check = type").contains("reserved name"));
}

#[test]
fn an_error_that_has_no_text_still_makes_a_reply() {
    for thrown in ["{}", "{err = {}}", "cjson.null", "type", "'a\\r\\nb'"] {
        let reply = eval(&format!("error({thrown})"));
        assert!(reply.starts_with("-ERR ") && reply.lines().count() == 1, "{reply}");
    }
}

#[test]
fn a_malformed_reply_is_an_error() {
    for reply in ["", r"$5\r\nab\r\n", r"*99999999999\r\n", r"%1\r\n", r"=1\r\na\r\n", r"?\r\n"] {
        assert!(eval(&format!("return redis.call('{reply}')")).contains("malformed"), "{reply}");
    }
}

#[test]
fn the_log_goes_to_the_host() {
    let mut host = Echo::default();
    run_on(&Scripts::new(0), "redis.log(redis.LOG_NOTICE, 'a', 0.5)", AMPLE, &mut host).unwrap();
    assert_eq!(host.log, [(LogLevel::Notice, "a 0.5".into())]);
}

#[test]
fn a_panic_in_the_host_reaches_the_caller_and_spares_the_next_script() {
    let scripts = Scripts::new(1 << 20);
    let eval = |source| run_on(&scripts, source, AMPLE, &mut Echo::default()).unwrap();
    assert!(std::panic::catch_unwind(|| eval("pcall(redis.call, 'PANIC')")).is_err());
    assert_eq!(eval("return 1"), ":1\r\n");
}
