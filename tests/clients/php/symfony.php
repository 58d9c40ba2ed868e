<?php

// Symfony's cache and rate limiter, on each of its Redis clients. Its lock needs sorted sets.

declare(strict_types=1);

use Symfony\Component\Cache\Adapter\RedisAdapter;
use Symfony\Component\Cache\Adapter\RedisTagAwareAdapter;
use Symfony\Component\Cache\Adapter\TagAwareAdapter;
use Symfony\Component\Cache\Marshaller\DefaultMarshaller;
use Symfony\Component\RateLimiter\RateLimiterFactory;
use Symfony\Component\RateLimiter\Storage\CacheStorage;
use Symfony\Contracts\Cache\ItemInterface;

require __DIR__ . '/support.php';
require 'Predis/autoload.php';
require 'Symfony/Component/Cache/autoload.php';
require 'Symfony/Component/RateLimiter/autoload.php';

foreach ([Redis::class, Predis\Client::class] as $client) {
    $redis = RedisAdapter::createConnection(sprintf('redis://%s@%s:%d', PASSWORD, HOST, PORT), ['class' => $client]);

    test("$client: a value is computed once, until its pool is cleared", function () use ($redis): void {
        [$shop, $other] = [new RedisAdapter($redis, 'shop', 1000), new RedisAdapter($redis, 'other')];
        same([[1], [1]], [$shop->get('a', fn () => [1]), $shop->get('a', fn () => [2])]);
        same([3], $other->get('a', fn () => [3]));
        assertTtl('shop:a', 1000);
        same([true, false, true], [$shop->clear(), $shop->hasItem('a'), $other->hasItem('a')]);
    });

    $tagged = [new TagAwareAdapter(new RedisAdapter($redis, 'shop')), new RedisTagAwareAdapter($redis, 'shop')];
    foreach ($tagged as $cache) {
        test("$client: a tag invalidates only its own items in " . $cache::class, function () use ($cache): void {
            foreach (['ann' => 'artists', 'bob' => 'authors', 'cy' => 'authors'] as $name => $tag) {
                same(true, $cache->save($cache->getItem($name)->set($name)->tag(['people', $tag])));
            }
            $present = fn () => array_values(array_filter(['ann', 'bob', 'cy'], $cache->hasItem(...)));
            same(['ann', 'bob', 'cy'], $present());
            same([true, ['bob', 'cy']], [$cache->invalidateTags(['artists']), $present()]);
            same([true, ['bob']], [$cache->deleteItem('cy'), $present()]);
            same([true, []], [$cache->invalidateTags(['people']), $present()]);
        });
    }

    test("$client: deleting an item takes it out of its tag's set", function () use ($redis): void {
        $cache = new RedisTagAwareAdapter($redis, 'shop');
        $cache->get('ann', fn (ItemInterface $item) => $item->tag('people')->getKey());
        same(2, connect()->dbSize());
        same([true, 0], [$cache->deleteItem('ann'), connect()->dbSize()]);
    });

    $hour = ['interval' => '1 hour'];
    $policies = ['fixed_window' => $hour, 'sliding_window' => $hour, 'token_bucket' => ['rate' => $hour]];
    foreach ($policies as $policy => $period) {
        test("$client: $policy refuses the fourth request", function () use ($redis, $policy, $period): void {
            $storage = new CacheStorage(new RedisAdapter($redis, 'limits'));
            $factory = new RateLimiterFactory(['id' => 'api', 'policy' => $policy, 'limit' => 3] + $period, $storage);
            $accepted = fn (string $who) => $factory->create($who)->consume()->isAccepted();
            same([true, true, true, false, true], array_map($accepted, ['ann', 'ann', 'ann', 'ann', 'bob']));
        });
    }

    test("$client: an item's role decides its lifetime", function () use ($redis): void {
        // Symfony would pick igbinary, which Debian installs with phpredis and Wane does not decode.
        $cache = new RedisAdapter($redis, 'shop', 0, new DefaultMarshaller(useIgbinarySerialize: false));
        foreach (LIFETIMES as $role => $seconds) {
            $cache->save($cache->getItem('user')->set(['role' => $role])->expiresAfter(1000));
            same(['role' => $role], $cache->getItem('user')->get());
            assertTtl('shop:user', $seconds);
        }
    });
}
