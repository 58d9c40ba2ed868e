<?php

// What applications do with Predis. laravel.php and symfony.php run on it too.

declare(strict_types=1);

use Predis\Client;
use Predis\Collection\Iterator\HashKey;
use Predis\Collection\Iterator\Keyspace;
use Predis\Transaction\MultiExec;

require __DIR__ . '/support.php';
require 'Predis/autoload.php';

function predis(): Client
{
    return new Client(['host' => HOST, 'port' => PORT, 'password' => PASSWORD, 'database' => 15]);
}

test('check-and-set loses no update', function (): void {
    $options = ['cas' => true, 'watch' => 'n', 'retry' => 10000];
    concurrently(fn () => predis()->transaction($options, function (MultiExec $transaction): void {
        $count = (int) $transaction->get('n');
        $transaction->multi();
        $transaction->set('n', $count + 1);
    }));
    same(['100', false], [predis()->get('n'), connect()->get('n')]);
});

test('iterators walk the keys and a hash', function (): void {
    $client = predis();
    $pairs = array_fill_keys(array_map(fn (int $number) => "name:$number", range(100, 699)), 'x');
    $client->pipeline()->mset($pairs)->hmset('hash', $pairs)->execute();
    $keys = array_fill_keys(iterator_to_array(new Keyspace($client, 'name:*')), 'x');
    foreach ([$keys, iterator_to_array(new HashKey($client, 'hash'))] as $found) {
        ksort($found);
        same($pairs, $found);
    }
});
