# frozen_string_literal: true

require_relative 'support'

# What applications do with redis-rb.
class RedisRbTest < Case
  def test_a_transaction_answers_in_ruby_types
    replies = @redis.multi do |transaction|
      transaction.set('a', 'é', nx: true, ex: 1000)
      transaction.hincrbyfloat('cart', 'total', 1.5)
      transaction.hgetall('cart')
      transaction.sadd?('seen', 'x')
      transaction.mapped_mget('a', 'absent')
    end
    assert_equal [true, 1.5, { 'total' => '1.5' }, true, { 'a' => 'é', 'absent' => nil }], replies
  end

  def test_a_change_to_a_watched_hash_aborts_the_transaction
    @redis.hset('cart', 'apples', 1)
    @redis.watch('cart') do
      Redis.new(url: URL).hincrby('cart', 'apples', 1)
      assert_nil(@redis.multi { |transaction| transaction.del('cart') })
    end
    assert_equal '2', @redis.hget('cart', 'apples')
  end

  def test_a_script_is_loaded_and_run_by_its_digest
    digest = @redis.script(:load, "return {redis.call('INCRBY', KEYS[1], ARGV[1]), KEYS[1]}")
    assert_equal [true, false], @redis.script(:exists, [digest, '0' * 40])
    assert_equal [5, 'n'], @redis.evalsha(digest, keys: ['n'], argv: [5])
  end
end
