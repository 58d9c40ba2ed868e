# frozen_string_literal: true

require 'minitest/autorun'
require 'redis'

# What the Ruby tests share. tests/e2e/redis_clients.rs starts the server.
class Case < Minitest::Test
  URL = "redis://:#{ENV.fetch('WANE_DATA_TOKEN')}@127.0.0.1:#{ENV.fetch('WANE_RESP_PORT')}".freeze
  # For each role, what the server's policy, if it has one, leaves of 1000 seconds.
  LIFETIMES = { 'guest' => Integer(ENV.fetch('WANE_GUEST_TTL', 1000)), 'member' => 1000 }.freeze

  def setup
    @redis = Redis.new(url: URL)
    @redis.flushall
  end

  # Exactly one key matches, and it has about that long to live.
  def assert_ttl(pattern, seconds)
    keys = @redis.keys(pattern)
    assert_equal 1, keys.size, "#{pattern} matches #{keys}"
    assert_in_delta seconds, @redis.ttl(keys.first), 60
  end

  # Does the work 25 times in each of four threads.
  def concurrently(&)
    Array.new(4) { Thread.new { Array.new(25, &) } }.flat_map(&:value)
  end
end
