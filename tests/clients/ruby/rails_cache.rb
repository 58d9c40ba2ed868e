# frozen_string_literal: true

require_relative 'support'
require 'active_support'
require 'active_support/core_ext/numeric/time'

# Rails.cache on RedisCacheStore.
class RailsCacheTest < Case
  def cache(**options)
    # By default the store only logs an error, and answers as for a miss.
    error_handler = ->(exception:, **) { raise exception }
    ActiveSupport::Cache.lookup_store(:redis_cache_store, url: URL, error_handler:, **options)
  end

  def test_a_value_is_computed_once_until_it_is_deleted
    large = 'compressed ' * 1000
    assert_equal([large, large], [large, 'other'].map { |value| cache.fetch('a') { value } })
    assert cache.delete('a')
    refute cache.exist?('a')
  end

  def test_many_values_are_written_and_fetched_together
    cache.write_multi({ 'a' => [1], 'b' => :two })
    assert_equal [[1], :two, 'C'], cache.fetch_multi('a', 'b', 'c', &:upcase).values
    assert_equal({ 'c' => 'C' }, cache.read_multi('c', 'absent'))
  end

  def test_one_writer_wins_and_no_increment_is_lost
    assert_equal 1, concurrently { cache.write('job', 1, unless_exist: true) }.count(true)
    assert_equal [*1..100], concurrently { cache.increment('n', 1, expires_in: 1000) }.sort
    assert_ttl 'n', 1000
  end

  def test_keys_are_deleted_by_pattern_and_by_namespace
    shop = cache(namespace: 'shop')
    [shop, cache].each { |store| store.write_multi({ 'user/1' => 1, 'page' => 2 }) }
    shop.delete_matched('user/*')
    assert_equal %w[page shop:page user/1], @redis.keys.sort
    shop.clear
    assert_equal %w[page user/1], @redis.keys.sort
  end

  def test_a_values_role_decides_its_lifetime
    LIFETIMES.each do |role, seconds|
      cache.write('user', { role: }, expires_in: 1000)
      assert_equal({ role: }, cache.read('user'))
      assert_ttl 'user', seconds
    end
  end
end
