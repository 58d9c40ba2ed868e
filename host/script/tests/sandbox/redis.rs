//! Runs the same scripts here and on a real Redis, and compares the replies byte for byte.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use fastrand::Rng;
use tempfile::TempDir;
use wane_script::{Abort, Host, LogLevel, Scripts};

use crate::AMPLE;

struct Connection {
    stream: BufReader<UnixStream>,
    is_resp3: bool,
}

impl Connection {
    fn send(&mut self, words: &[&[u8]], is_resp3: bool) -> Vec<u8> {
        if self.is_resp3 != is_resp3 {
            self.is_resp3 = is_resp3;
            self.send(&[b"HELLO", if is_resp3 { b"3" } else { b"2" }], is_resp3);
        }
        let mut request = format!("*{}\r\n", words.len()).into_bytes();
        for word in words {
            request.extend([format!("${}\r\n", word.len()).as_bytes(), word, b"\r\n"].concat());
        }
        self.stream.get_mut().write_all(&request).unwrap();
        let (mut reply, mut pending) = (Vec::new(), 1);
        while pending > 0 {
            let start = reply.len();
            self.stream.read_until(b'\n', &mut reply).unwrap();
            let len = String::from_utf8_lossy(&reply[start + 1..]).trim().parse::<u64>();
            match (reply[start], len) {
                (b'*' | b'~', Ok(len)) => pending += len,
                (b'%', Ok(len)) => pending += 2 * len,
                (b'$' | b'=', Ok(len)) => {
                    self.stream.by_ref().take(len + 2).read_to_end(&mut reply).unwrap();
                }
                _ => {}
            }
            pending -= 1;
        }
        reply
    }
}

impl Host for Connection {
    fn call(&mut self, words: &[&[u8]], is_resp3: bool) -> Result<Vec<u8>, Abort> {
        Ok(self.send(words, is_resp3))
    }

    fn log(&mut self, _: LogLevel, _: &[u8]) {}

    fn is_killed(&self) -> bool {
        false
    }
}

struct Comparison {
    server: Child,
    _directory: TempDir,
    reference: Connection,
    /// The sandbox's commands go to a second database.
    host: Connection,
    scripts: Scripts,
    differences: Vec<String>,
}

impl Comparison {
    fn start() -> Self {
        let directory = tempfile::tempdir().unwrap();
        let server = Command::new("redis-server")
            .args(["--port", "0", "--unixsocket", "socket", "--save", ""])
            .env("LC_ALL", "C")
            .current_dir(&directory)
            .stdout(Stdio::null())
            .spawn()
            .unwrap();
        let [reference, mut host] = [(); 2].map(|()| {
            let stream = (0..1000).find_map(|_| {
                std::thread::sleep(Duration::from_millis(10));
                UnixStream::connect(directory.path().join("socket")).ok()
            });
            Connection { stream: BufReader::new(stream.unwrap()), is_resp3: false }
        });
        host.send(&[b"SELECT", b"1"], false);
        let (scripts, differences) = (Scripts::new(1 << 20), Vec::new());
        Comparison { server, _directory: directory, reference, host, scripts, differences }
    }

    fn compare(&mut self, source: &str, args: &[&[u8]], is_resp3: bool) {
        let keys: &[&[u8]] = &[b"k1", b"k2"];
        let request = [&[b"EVAL", source.as_bytes(), b"2"], keys, args].concat();
        let expected = self.reference.send(&request, is_resp3);
        let actual = match self.scripts.load(source.as_bytes(), false) {
            Ok(script) => {
                self.scripts.run(&script, keys, args, is_resp3, AMPLE, &mut self.host).unwrap()
            }
            Err(error) => [b"-", &*error, b"\r\n"].concat(),
        };
        if actual != expected {
            let [args, expected, actual] =
                [args.join(&b' '), expected, actual].map(|bytes| bytes.escape_ascii().to_string());
            let difference =
                format!("{source} <- {args}\n  redis {expected:.400}\n  wane  {actual:.400}");
            self.differences.push(difference);
        }
    }

    fn finish(self) {
        let count = self.differences.len();
        assert!(count == 0, "{count} differ:\n{}", self.differences[..count.min(40)].join("\n"));
    }
}

impl Drop for Comparison {
    fn drop(&mut self) {
        _ = self.server.kill();
        _ = self.server.wait();
    }
}

#[test]
#[ignore = "needs redis-server; tests/run installs it"]
fn scripts_get_the_replies_that_redis_gives() {
    let mut comparison = Comparison::start();
    let lines = include_str!("scripts.txt").lines();
    for line in lines.filter(|line| !line.is_empty() && !line.starts_with("-- ")) {
        for is_resp3 in [false, true] {
            comparison.reference.send(&[b"FLUSHALL"], is_resp3);
            comparison.compare(
                &line.replace('¶', "\n"),
                &[b"token", b"10000", b"\0\xff"],
                is_resp3,
            );
        }
    }
    comparison.finish();
}

fn number(rng: &mut Rng) -> String {
    let number = match rng.u8(..5) {
        0 => f64::from_bits(rng.u64(..)),
        1 => (rng.i64(..) >> rng.u8(..64)) as f64,
        2 => f64::from(rng.i32(..)) / 10f64.powi(rng.i32(-12..16)),
        3 => 2f64.powi(rng.i32(0..66)) * f64::from(rng.i8(-1..2)) + f64::from(rng.i8(-1..2)),
        _ => 10f64.powi(rng.i32(-7..20)) * (1.0 - 10f64.powi(-rng.i32(12..18))),
    };
    format!("{number:e}")
}

/// Up to `count` of the pieces, which `|` separates.
fn jumble(rng: &mut Rng, pieces: &str, count: usize) -> String {
    let pieces: Vec<_> = pieces.split('|').collect();
    (0..rng.usize(1..=count)).map(|_| pieces[rng.usize(..pieces.len())]).collect()
}

#[test]
#[ignore = "needs redis-server; tests/run installs it"]
fn generated_numbers_print_and_pack_as_in_redis() {
    let (mut comparison, mut rng) = (Comparison::start(), Rng::with_seed(1));
    for _ in 0..1000 {
        let (a, b) = (number(&mut rng), number(&mut rng));
        let format = jumble(&mut rng, "<|>|!|!4|b|B|h|H|l|L|i|I|i3|I5|i8|f|d|x| |T", 4);
        for source in [
            "return {tostring(a), a .. '', table.concat({a, b}, b), ('%s %g'):format(a, b), a}",
            "return {redis.call('ECHO', a), {double = a}, cjson.encode({a}), (a % b) .. ''}",
            "return {cmsgpack.pack(a), cmsgpack.unpack(cmsgpack.pack(a)) .. ''}",
            "return {bit.tobit(a), bit.bxor(a, b), bit.arshift(a, b), bit.rol(a, b), bit.tohex(a)}",
            "local s = struct.pack(ARGV[3], a, b, a, b)
            return {s, struct.size(ARGV[3]), table.concat({struct.unpack(ARGV[3], s)}, ' ')}",
        ] {
            let source = format!("local a, b = tonumber(ARGV[1]), tonumber(ARGV[2]) {source}");
            comparison.compare(&source, &[&a, &b, &format].map(|arg| arg.as_bytes()), false);
        }
    }
    comparison.finish();
}

/// Prints a value with its keys in order, since the two VMs hash differently.
const SHOW: &str = "local function show(value)
    if type(value) ~= 'table' then return type(value) .. tostring(value) end
    local entries = {}
    for key, item in pairs(value) do entries[#entries + 1] = show(key) .. '=' .. show(item) end
    table.sort(entries)
    return '{' .. table.concat(entries, ',') .. '}'
end ";

#[test]
#[ignore = "needs redis-server; tests/run installs it"]
fn generated_documents_decode_as_in_redis() {
    let (mut comparison, mut rng) = (Comparison::start(), Rng::with_seed(2));
    let json =
        r#"[|]|[|]|{|}|{"a":|,|,|:|"|"b"| |1|-|0|.5|e3|0x1f |+|nan|inf|null|true|false|[1,2]|{}"#;
    let text = r#"a|é|/|\|\n|\"|\/|\u|00e9|\u0000|\ud83d|\ude00|\ud83d\ude00|\x|	"#;
    let decode = format!("{SHOW} return show(cjson.decode(ARGV[1]))");
    let unpack = format!(
        "{SHOW} local ok, a, b = pcall(cmsgpack.unpack, ARGV[1])
        return {{ok, ok and show({{a, b}})}}"
    );
    for _ in 0..2000 {
        comparison.compare(&decode, &[jumble(&mut rng, json, 6).as_bytes()], false);
        comparison.compare(
            &decode,
            &[format!("\"{}\"", jumble(&mut rng, text, 4)).as_bytes()],
            false,
        );
        let bytes: Vec<_> = (0..rng.u8(..12))
            .map(|_| {
                rng.u8(..4)
                    + rng
                        .choice([0, 0, 0x80, 0x90, 0xa0, 0xc0, 0xca, 0xce, 0xd2, 0xd9, 0xdc, 0xfc])
                        .unwrap()
            })
            .collect();
        comparison.compare(&unpack, &[&bytes], false);
        comparison.compare("return {cjson.encode(ARGV), cmsgpack.pack(ARGV)}", &[&bytes], false);
    }
    comparison.finish();
}

#[test]
#[ignore = "needs redis-server; tests/run installs it"]
fn generated_sources_compile_as_in_redis() {
    let (mut comparison, mut rng) = (Comparison::start(), Rng::with_seed(3));
    let tokens = "a |a |a |b |1 |.5|0x|e|'s'|\"|\\|[[|]]|[=|--|\n|\
        (|)|(|)|{|}|[|]|=|=|==|,|;|.|..|...|:|+|-|#|^|<|~|`|\
        local |function |end |end |if |then |else |elseif |for |in |do |while |\
        repeat |until |return |break |not |and |continue |type |\
        a() |a=1 |if a then |function() |local a";
    for _ in 0..5000 {
        let source = jumble(&mut rng, tokens, 7);
        comparison.compare("return {select(2, loadstring(ARGV[1]))}", &[source.as_bytes()], false);
    }
    comparison.finish();
}
