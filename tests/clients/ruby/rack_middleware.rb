# frozen_string_literal: true

require_relative 'support'
require 'active_support/all'
require 'rack'
require 'rack/attack'
require 'rack/session/redis'

# Rack::Attack's throttles and bans.
class RackAttackTest < Case
  # Windows start at multiples of the period, so this one does not end during a test.
  PERIOD = Time.now.to_i + 1000

  def setup
    super
    Rack::Attack.clear_configuration
    Rack::Attack.cache.store = ActiveSupport::Cache.lookup_store(:redis_cache_store, url: URL)
    @browser = Rack::MockRequest.new(Rack::Attack.new(->(_) { [200, {}, []] }))
  end

  def status(path, address = '192.0.2.1')
    @browser.get(path, 'REMOTE_ADDR' => address).status
  end

  def test_exactly_the_limit_gets_through
    Rack::Attack.throttle('requests', limit: 10, period: PERIOD, &:ip)
    assert_equal({ 200 => 10, 429 => 90 }, concurrently { status('/') }.tally)
    assert_ttl 'rack::attack:0:requests:192.0.2.1', 1000
    assert_equal 200, status('/', '192.0.2.2')
  end

  def test_a_repeat_offender_is_banned
    Rack::Attack.blocklist('probes') do |request|
      Rack::Attack::Fail2Ban.filter(request.ip, maxretry: 2, findtime: PERIOD, bantime: 5000) do
        request.path == '/admin'
      end
    end
    assert_equal([403, 200, 403, 403], %w[/admin / /admin /].map { |path| status(path) })
    assert_ttl 'rack::attack:fail2ban:ban:192.0.2.1', 5000
  end
end

# Sessions in redis-rack.
class RedisRackTest < Case
  APP = lambda do |env|
    request = Rack::Request.new(env)
    request.session['role'] = request.params['role'] if request.put?
    request.session_options[:drop] = true if request.delete?
    [200, {}, [request.session['role'].to_s]]
  end

  def test_a_session_lasts_by_its_role_until_it_is_dropped
    sessions = Rack::Session::Redis.new(APP, redis_server: "#{URL}/0/session", expire_after: 1000)
    browser = Rack::MockRequest.new(sessions)
    LIFETIMES.each do |role, seconds|
      cookie = { 'HTTP_COOKIE' => browser.put("/?role=#{role}")['Set-Cookie'][/[^;]+/] }
      assert_equal role, browser.get('/', cookie).body
      assert_ttl 'session:*', seconds
      browser.delete('/', cookie)
      assert_empty @redis.keys
    end
  end
end
