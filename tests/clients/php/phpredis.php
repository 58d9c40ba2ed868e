<?php

// The phpredis extension, and PHP's sessions on it.

declare(strict_types=1);

require __DIR__ . '/support.php';

ini_set('session.save_handler', 'redis');
ini_set('session.save_path', sprintf('tcp://%s:%d?auth=%s', HOST, PORT, PASSWORD));
ini_set('session.gc_maxlifetime', '1000');
ini_set('redis.session.locking_enabled', '1');
ini_set('redis.session.lock_expire', '500');
ini_set('redis.session.lock_retries', '30000');

function startSession(): void
{
    session_id('visitor');
    same(true, session_start());
}

test('a transaction answers in PHP types', function (): void {
    $replies = connect()->multi()
        ->set('a', "\xff\0", ['nx', 'ex' => 1000])->set('a', 'again', ['nx'])->mGet(['a', 'absent'])
        ->hIncrByFloat('cart', 'total', 1.5)->hGetAll('cart')
        ->sAdd('seen', 'x')->sIsMember('seen', 'x')->type('seen')
        ->exec();
    same([true, false, ["\xff\0", false], 1.5, ['total' => '1.5'], 1, true, Redis::REDIS_SET], $replies);
});

test('a session is locked while it is open, and lasts until it is destroyed', function (): void {
    startSession();
    $_SESSION['user'] = 7;
    assertTtl('PHPREDIS_SESSION:visitor_LOCK', 500);
    session_write_close();
    assertTtl('PHPREDIS_SESSION:*', 1000);

    startSession();
    session_regenerate_id(true);
    same(['user' => 7], $_SESSION);
    session_destroy();
    same([], connect()->keys('*'));
});

test('requests that share a session lose no update', function (): void {
    concurrently(function (): void {
        startSession();
        $_SESSION['n'] = ($_SESSION['n'] ?? 0) + 1;
        session_write_close();
    });
    same('n|i:100;', connect()->get('PHPREDIS_SESSION:visitor'));
});

test("a session's role decides its lifetime", function (): void {
    // The default handler has a format of its own, which is not that of serialize().
    ini_set('session.serialize_handler', 'php_serialize');
    foreach (LIFETIMES as $role => $seconds) {
        startSession();
        $_SESSION['role'] = $role;
        session_write_close();
        assertTtl('PHPREDIS_SESSION:visitor', $seconds);
    }
});
