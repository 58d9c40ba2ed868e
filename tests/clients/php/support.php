<?php

// What the PHP tests share. tests/e2e/redis_clients.rs starts the server.

declare(strict_types=1);

const HOST = '127.0.0.1';
define('PORT', (int) getenv('WANE_RESP_PORT'));
define('PASSWORD', (string) getenv('WANE_DATA_TOKEN'));
// For each role, what the server's policy, if it has one, leaves of 1000 seconds.
define('LIFETIMES', ['guest' => (int) (getenv('WANE_GUEST_TTL') ?: 1000), 'member' => 1000]);

// Some libraries report a failed command only by a warning or a notice.
set_error_handler(function (int $level, string $message, string $file, int $line): bool {
    if (error_reporting() & $level & ~(E_DEPRECATED | E_USER_DEPRECATED)) {
        throw new ErrorException($message, 0, $level, $file, $line);
    }
    return true;
});

function connect(int $database = 0): Redis
{
    $redis = new Redis();
    $redis->connect(HOST, PORT);
    $redis->auth(PASSWORD);
    same(true, $redis->select($database));
    return $redis;
}

/** Runs the body on an empty server. The first failure ends the script. */
function test(string $name, callable $body): void
{
    fwrite(STDERR, "$name\n");
    connect()->flushAll();
    $body();
}

function same(mixed $expected, mixed $actual): void
{
    if ($expected !== $actual) {
        throw new AssertionError(var_export($actual, true) . ' is not ' . var_export($expected, true));
    }
}

/** Exactly one key matches, and it has about that long to live. */
function assertTtl(string $pattern, int $seconds, int $database = 0): void
{
    $redis = connect($database);
    $keys = $redis->keys($pattern);
    same(1, count($keys));
    $ttl = $redis->ttl($keys[0]);
    same($seconds, abs($ttl - $seconds) < 60 ? $seconds : $ttl);
}

/** Does the work 25 times in each of four processes. It must open its own connection. */
function concurrently(callable $work): void
{
    $children = [];
    while (count($children) < 4) {
        $children[] = $child = pcntl_fork();
        if ($child === 0) {
            array_map(fn () => $work(), range(1, 25));
            exit(0);
        }
    }
    foreach ($children as $child) {
        same([$child, 0], [pcntl_waitpid($child, $status), $status]);
    }
}
