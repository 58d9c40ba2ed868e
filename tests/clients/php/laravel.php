<?php

// Laravel 8's cache, locks and limiters, on each of its Redis clients.

declare(strict_types=1);

use Illuminate\Cache\CacheManager;
use Illuminate\Cache\RateLimiter;
use Illuminate\Cache\Repository;
use Illuminate\Config\Repository as Config;
use Illuminate\Container\Container;
use Illuminate\Redis\RedisManager;

require __DIR__ . '/support.php';
require 'Illuminate/Cache/autoload.php';
require 'Illuminate/Config/autoload.php';
require 'Illuminate/Container/autoload.php';
require 'Predis/autoload.php';

/** As in a new application's config/database.php. */
function redis(string $client): RedisManager
{
    $server = ['host' => HOST, 'port' => PORT, 'password' => PASSWORD];
    return new RedisManager(new Container(), $client, [
        'options' => ['cluster' => 'redis', 'prefix' => 'laravel_database_'],
        'default' => $server + ['database' => '0'],
        'cache' => $server + ['database' => '1'],
    ]);
}

/** As in its config/cache.php. */
function cache(string $client): Repository
{
    $store = ['driver' => 'redis', 'connection' => 'cache', 'lock_connection' => 'default'];
    $app = new Container();
    $app['config'] = new Config(['cache' => ['prefix' => 'laravel_cache', 'stores' => ['redis' => $store]]]);
    $app['redis'] = redis($client);
    return (new CacheManager($app))->store('redis');
}

foreach (['phpredis', 'predis'] as $client) {
    $cache = cache($client);

    test("$client: values are remembered, added and counted", function () use ($client, $cache): void {
        same([[1], [1]], [$cache->remember('a', 1000, fn () => [1]), $cache->remember('a', 1000, fn () => [2])]);
        same([false, true], [$cache->add('a', 3, 1000), $cache->add('n', 0, 1000)]);
        concurrently(fn () => cache($client)->increment('n'));
        $cache->putMany(['b' => 'é', 'c' => true], 1000);
        same(['n' => '100', 'b' => 'é', 'absent' => null], $cache->many(['n', 'b', 'absent']));
        assertTtl('laravel_database_laravel_cache:n', 1000, database: 1);
    });

    test("$client: a flush leaves database 0 alone, and the locks in it", function () use ($cache): void {
        $cache->forever('a', 1);
        same(true, $cache->lock('job', 1000)->get());
        same([true, null, false], [$cache->flush(), $cache->get('a'), $cache->lock('job')->get()]);
    });

    test("$client: only its owner releases a lock", function () use ($cache): void {
        [$first, $second] = [$cache->lock('job', 1000), $cache->lock('job', 1000)];
        same([true, false, false], [$first->get(), $second->get(), $second->release()]);
        assertTtl('laravel_database_laravel_cache:job', 1000);
        same([true, true], [$cache->restoreLock('job', $first->owner())->release(), $second->get()]);
    });

    test("$client: a tag flushes only its own values", function () use ($cache): void {
        $cache->tags(['people', 'artists'])->put('ann', 'A', 1000);
        $cache->tags(['people', 'authors'])->forever('bob', 'B');
        $cache->tags('artists')->flush();
        same(null, $cache->tags(['people', 'artists'])->get('ann'));
        same('B', $cache->tags(['people', 'authors'])->get('bob'));
        same([], connect(1)->keys('*:ann'));
    });

    test("$client: the rate limiter refuses the fourth attempt", function () use ($cache): void {
        $limiter = new RateLimiter($cache);
        $attempt = fn () => $limiter->attempt('ann', 3, fn () => true, 1000);
        same([true, true, true, false], array_map($attempt, range(1, 4)));
        assertTtl('*:ann', 1000, database: 1);
        assertTtl('*:ann:timer', 1000, database: 1);
        $limiter->clear('ann');
        same(true, $attempt());
    });

    test("$client: a throttle and a funnel refuse what is too much", function () use ($client): void {
        $redis = redis($client);
        $throttle = $redis->throttle('mail')->allow(2)->every(1000)->block(0);
        same([true, true, false], array_map(fn () => $throttle->then(fn () => true, fn () => false), range(1, 3)));
        assertTtl('laravel_database_mail', 2000);

        $funnel = $redis->funnel('report')->limit(1)->block(0);
        $enter = fn (callable $inside) => $funnel->then($inside, fn () => 'refused');
        same(['refused', 'admitted'], [$enter(fn () => $enter(fn () => 'admitted')), $enter(fn () => 'admitted')]);
    });

    test("$client: a value's role decides its lifetime", function () use ($cache): void {
        foreach (LIFETIMES as $role => $seconds) {
            $cache->put('user', ['role' => $role], 1000);
            same(['role' => $role], $cache->get('user'));
            assertTtl('*:user', $seconds, database: 1);
        }
    });
}
