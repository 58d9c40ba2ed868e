//! Recognising and reading traces as people have them.

use serde_json::{Value, json};

use super::{file, gzip, printed, replay};
use crate::support::{assert_mentions, fails, wane};

/// `zstd -19` of 20 lines of `user:7`.
const ZSTD: &[u8] = b"\x28\xb5\x2f\xfd\x04\x68\x75\x00\x00\x38\x75\x73\x65\x72\x3a\x37\x0a\x01\x00\x02\x51\xc5\x08\x16\x75\xdd\xc7";

/// Requests, hits and simulated seconds.
#[track_caller]
fn figures(trace: impl AsRef<[u8]>, flags: &[&str]) -> Value {
    let report = replay(trace, flags);
    json!([report["requests"], report["hits"], report["simulated_seconds"]])
}

#[track_caller]
fn refusal(trace: impl AsRef<[u8]>, flags: &[&str]) -> String {
    fails(wane().arg("replay").arg(file(trace).path()).args(flags))
}

/// The template for each of three requests of one key, a second apart.
fn thrice(header: &str, row: &str) -> String {
    let rows = ["0", "1", "2"].map(|second| row.replace('§', second) + "\n");
    format!("{header}\n{}", rows.concat())
}

fn oracle_general() -> Vec<u8> {
    let record = |(time, next): (u32, i64)| {
        [&time.to_le_bytes()[..], &7_u64.to_le_bytes(), &512_u32.to_le_bytes(), &next.to_le_bytes()]
            .concat()
    };
    // The first time starts like UTF-16's byte-order mark.
    [(0xfeff, 2), (0xff00, 3), (0xff01, -1)].map(record).concat()
}

#[test]
fn each_format_is_recognised_in_its_usual_spellings() {
    let traces = [
        ("timestamp,key", "170000000§,user:7"),
        ("Key;Time;Op", "user:7;2026-03-04 10:00:0§;GET"),
        ("\tts\tcache_key\tlatency", "\t170000000§000\tuser:7\t§"),
        (" time , op , key ", "§,get,user:7"),
        ("time_ms|key", "§000|user:7"),
        ("time key", "170000000§000000000 user:7"),
        ("Export of 4 March\n\n# in UTC\ndate, time, key", "2026-03-04, 10:00:0§, \"user:7\""),
        ("time,type,key", "2026-03-04T1§:00:0§.5+0§:00,read,\"a,\"\"b\"\"\n\nc\""),
        ("time,key,op\n,,", "\"Wed, 04 Mar 2026 10:00:0§ GMT\",a,get\ntime,key,op"),
        ("time,method,url,status", "170000000§000000,GET,/p/7,200"),
        ("", r#"{"time": 170000000§, "key": 7, "ttl": null}"#),
        ("", r#"{"@timestamp":"2026-03-04T10:00:0§Z","time":0.0§,"op":"get","key":"a"}"#),
        (
            "",
            r#"{"time_local":"04/Mar/2026:10:00:0§ +0100","request":"GET /p/7 HTTP/2.0","status":"200"}"#,
        ),
        (
            "",
            r#"{"ts":170000000§.5,"request":{"method":"GET","host":"a.test","uri":"/"},"status":200}"#,
        ),
        (
            "",
            r#"192.0.2.§ - - [04/Mar/2026:10:00:0§ +0000] "GET /p/7 HTTP/1.1" 200 5§ "-" "curl/8""#,
        ),
        ("", r#"a.test:443 ::§ - ada [04/Mar/2026:10:00:0§ -0700] "GET /\"7 HTTP/1.0" 304 -"#),
        (
            "starting",
            r#"nginx[7]: 192.0.2.§ 10.0.0.§ - - [2026-03-04T10:00:0§+00:00] "HEAD /" 200 0"#,
        ),
        ("", "170000000§000,a,1,0,1,get,0"),
        ("OK", r#"170000000§.000000 [0 lua] "GET" "a""#),
    ];
    for (index, (header, row)) in traces.into_iter().enumerate() {
        // In the last two, a miss loads nothing.
        let hits = if index + 2 < traces.len() { 2 } else { 0 };
        assert_eq!(figures(thrice(header, row), &[]), json!([3, hits, 2.0]), "{row}");
    }
    assert_eq!(figures(oracle_general(), &[]), json!([3, 2, 2.0]));
}

#[test]
fn a_csv_row_reads_writes_or_deletes() {
    let trace = "time,op,key,value,ttl\n0,set,a,v,10\n9,get,a\n10,get,a,,1m\n69,get,a\n\
        69,delete,a\n69,get,a\n9000,get,a\n";
    assert_eq!(figures(trace, &["--format", "csv"]), json!([7, 3, 9000.0]));
}

#[test]
fn plugins_see_the_values_of_csv_and_json_lines() {
    let flags = ["--policy", "field-rules", "--policy-config", "status,closed,30"];
    let csv = "time,op,key,value\n0,set,a,\"{\"\"status\"\":\"\"closed\"\"}\"\n1,change,a\n\
        29,get,a\n30,get,a\n60,get,a\n";
    assert_eq!(figures(csv, &flags), json!([4, 1, 60.0]));
    let lines = r#"{"time":0,"op":"set","key":"a","value":{"status":"closed","key":"b"}}
        {"time":29,"key":"a"}
        {"time":30,"key":"a"}"#;
    assert_eq!(figures(lines, &flags), json!([3, 1, 30.0]));
}

#[test]
fn a_cachelib_row_stands_for_its_op_count() {
    let trace = "op_time,key,key_size,op,op_count,size,cache_hits,ttl\n100,7,20,GET,2,0,0,0\n\
        100,7,20,SET,1,60,0,300\n102,7,20,GET_LEASE,3,60,3,0\n103,8,20,GET,2,60,2,0\n400,7,20,GET,1,0,0,0\n";
    assert_eq!(figures(trace, &[]), json!([9, 4, 300.0]));
    let without_times = "key,op,size,op_count,key_size\n7,SET,82,1,40\n7,GET,82,4,40\n";
    assert_eq!(figures(without_times, &["--rate", "2"]), json!([5, 4, 2.0]));
}

#[test]
fn a_twitter_trace_with_a_header_keeps_its_meaning() {
    let trace = "timestamp,key,key_size,value_size,client_id,operation,ttl\n\
        0,a,b,1,0,1,get,0\n1,a,b,1,0,1,get,0\n2,a,b,1,9,1,add,60\n3,a,b,1,9,1,get,0\n";
    assert_eq!(figures(trace, &[]), json!([4, 1, 3.0]));
}

#[test]
fn a_log_stores_only_good_answers_and_drops_what_is_written() {
    let requests = [
        ("a.test", "GET /p HTTP/1.1", 500),
        ("a.test", "GET /p HTTP/1.1", 200),
        ("b.test", "GET /p HTTP/1.1", 200),
        ("a.test", "GET /p?2 HTTP/1.1", 200),
        ("a.test", "POST /p HTTP/1.1", 403),
        ("a.test", "OPTIONS /p HTTP/1.1", 204),
        ("a.test", r"\x16\x03", 400),
        ("a.test", "GET /p HTTP/1.1", 200),
        ("a.test", "PUT /p HTTP/1.1", 204),
        ("a.test", "GET /p HTTP/1.1", 200),
    ];
    let log = requests.map(|(host, request, status)| {
        format!("{host} 192.0.2.1 - - [04/Mar/2026:10:00:00 +0000] \"{request}\" {status} 9\n")
    });
    let log = log.concat() + "2026/03/04 10:00:00 [error] 7#7: no upstream\n";
    let report = replay(&log, &[]);
    assert_eq!([&report["hits"], &report["misses"], &report["skipped"]], [1, 5, 4]);
    assert_mentions(&printed(&log, &[]).1, &["malformed): 3", "not stored: 1", "from line 11"]);
}

#[test]
fn zstd_is_read_through_all_its_frames_and_checked() {
    let skippable = b"\x50\x2a\x4d\x18\x02\0\0\0..";
    assert_eq!(replay([skippable, ZSTD, skippable, ZSTD].concat(), &[])["hits"], 39);
    // A frame of one block that is stored as it is.
    let records = oracle_general();
    let block = (records.len() as u32) << 3 | 1;
    let stored = [b"\x28\xb5\x2f\xfd\0\0", &block.to_le_bytes()[..3], &records].concat();
    assert_eq!(figures(stored, &[]), json!([3, 2, 2.0]));
    assert_eq!(figures(gzip(&thrice("time,key", "§,a")), &[]), json!([3, 2, 2.0]));

    let mut wrong = ZSTD.to_vec();
    *wrong.last_mut().unwrap() ^= 1;
    assert_mentions(&refusal(wrong, &[]), &["checksum"]);
    assert_mentions(&refusal(&ZSTD[..ZSTD.len() - 6], &[]), &["cut short"]);
}

#[test]
fn what_is_plainly_not_keys_is_refused_with_the_formats() {
    let others = [
        thrice("", "170000000§,user:7"),
        thrice("", "§\ta"),
        thrice("", "GET user:7"),
        thrice("when,product", "§,a"),
        thrice("", "2026-03-04 10:00:0§ user:7"),
        thrice("", "Mar  4 10:00:0§ web sshd[7]: session opened"),
        thrice("", "a,b§,c"),
        "[\n{\"key\": 1}\n]".to_owned(),
        "<!DOCTYPE html>\n<html>".to_owned(),
        "PAR1\u{15}\0\u{15}".repeat(9),
    ];
    for trace in others {
        assert_mentions(&refusal(&trace, &[]), &["JSON Lines", "nginx", "oracleGeneral"]);
    }
    assert_eq!(figures(thrice("", "GET user:7"), &["--format", "keys"])[1], 2);
    assert_mentions(&refusal(b"\xfd7zXZ\0\0\x04", &[]), &["xz -dc"]);
}

#[test]
fn odd_keys_are_still_keys() {
    let keys = [
        "{user:§}:cart",
        "/search?q=a,b&p=§",
        "geo:48.§,11.5",
        "the key to §",
        "170000000§",
        "[::§]:80",
        "2026-03-0§",
    ];
    for key in keys {
        assert_eq!(
            figures(thrice("", key).repeat(2), &["--rate", "1"]),
            json!([6, 3, 5.0]),
            "{key}"
        );
    }
}

#[test]
fn other_names_and_units_can_be_given_and_a_note_says_when_they_may_be_needed() {
    let trace = thrice("When,Product ID", "§000000,7");
    let flags = ["--column", "key=product id", "--column", "time=when", "--time-unit", "us"];
    assert_eq!(figures(&trace, &flags), json!([3, 2, 2.0]));
    assert_mentions(&printed(&trace, &flags[..2]).1, &["--column time=NAME", "When"]);
    assert_mentions(&printed("time,key\n0,a\n86400000,a", &[]).1, &["1000 days", "--time-unit ms"]);
    assert_mentions(&printed("time,key\n0,a\n900,a\n5,a", &[]).1, &["out of order"]);
    assert_mentions(
        &printed(thrice("time,key", "§,a"), &["--format", "keys"]).1,
        &["--format csv"],
    );
}

#[test]
fn a_row_that_cannot_be_read_is_reported_with_its_line_and_cause() {
    let mistakes: [(&str, &[&str]); 11] = [
        ("time,key\r\n\r\n1,a\r\n03/04/2026 10:00,a", &["line 4", "03/04/2026", "2026-03-04T"]),
        ("time,key\n1700000000,a\n1700000001000,a", &["line 3", "one unit"]),
        ("time,key\n20260304100000,a", &["line 2", "--time-unit"]),
        ("time,key\n3,a\n2,a\n1,a", &["oldest first"]),
        ("time,key\n1,a,b", &["line 2", "quotes"]),
        ("time,key\n1,\"a\n2,b\n", &["line 2", "not closed"]),
        ("time,key\n1,", &["line 2", "key is empty"]),
        ("op,key\nfetch,a", &["line 2", "fetch", "change"]),
        ("key,ttl\na,soon", &["line 2", "soon"]),
        ("{\"id\":1}", &["line 1", "--column key=NAME"]),
        ("{\"key\":1}\n{key}\n", &["line 2", "one JSON object a line"]),
    ];
    for (trace, mentions) in mistakes {
        assert_mentions(&refusal(trace, &[]), mentions);
    }
    assert_mentions(&refusal(&oracle_general()[..60], &[]), &["record 3", "cut short"]);
    assert_mentions(&refusal("key,a\n1,2", &["--column", "time=b"]), &["no column \"b\""]);
}
