import pytest

from tests.files.support import assert_the_timings, fitted, lines, refusal, seconds, told

COMBINED = r'192.0.2.{i} - - [01/Mar/2026:09:00:0{i} +0100] "GET /pay?id={i} HTTP/1.1" 200 90{i} "-" '
COMBINED += r'"Mo/5.0 (X11; \"a\", b)"'
ENVOY = '[2026-03-01T09:00:0{i}.120Z] "GET /pay HTTP/2" 200 - '
ENVOY_END = '0 900 {ms} 3 "-" "Mo/5.0 (X11; b)" "id-{i}" "shop" "192.0.2.9:80"'
BALANCER = "2026-03-01T09:00:0{i}.000000Z lb 192.0.2.1:4000 192.0.2.2:80 0.001 {s} 0.000 200 200 1 9 "
BALANCER += '"GET http://shop:80/pay HTTP/1.1" "a; b" - -'
HAPROXY = "Mar  1 09:00:00 lb haproxy[7]: 192.0.2.1:33 [01/Mar/2026:09:00:0{i}.655] web shop/s1 "
LOGS = {
    "last": ("nginx", COMBINED + " {s}", "column_assumed"),
    "upstream first": ("nginx", COMBINED + ' "192.0.2.7, 192.0.2.8" 0.003 {s} .', "column_assumed"),
    "named": ("nginx", COMBINED + ' uct="0.001" rt={s} urt="0.001, 0.002"'),
    "run together": ("nginx", COMBINED + 'rt={s} uct="-"'),
    "ingress": ("nginx", COMBINED + " 512 {s} [shop-80] [] 192.0.2.9:80 900 0.003 200 af3"),
    "traefik": ("nginx", COMBINED + ' {i} "shop@docker" "http://192.0.2.9" {ms}ms', "column_assumed"),
    "envoy": ("envoy", ENVOY + ENVOY_END),
    "istio": ("envoy", ENVOY + 'via_upstream - "-" ' + ENVOY_END + " inbound|80|| - default"),
    "alb": ("alb", "h2 " + BALANCER + ' arn "Root=1-{i}"'),
    "elb": ("elb", BALANCER),
    "haproxy": ("haproxy", HAPROXY + '1/0/2/7/{ms} 200 27 - - ---- 1/1/1/1/0 0/0 {{a}} "GET /pay HTTP/1.1"'),
}


@pytest.mark.parametrize("log", LOGS.values(), ids=LOGS)
def test_a_log_gives_its_timings_and_its_arrivals_unaided(log):
    name, template, *warnings = log
    assert_the_timings(fitted(lines(template)), name, *warnings)
    assert_the_timings(fitted(lines(template), labels="method=GET,path=/pay,status=200"), name, *warnings)
    assert fitted(lines(template), column="time")["arrival_rate"] == 1
    failing = lines(template).replace(" 200 ", " 503 ", 1)
    assert "status!=503" in told(fitted(failing))["failed_requests"]
    stray = lines(template) + "2026/03/01 09:00:09 [error] 7#7: upstream timed out\n"
    assert refusal(stray).startswith("Line 7: ")
    assert_the_timings(fitted(stray, skip_invalid=True), name, "rows_skipped", *warnings)


def test_fields_are_counted_at_each_space_outside_quotes():
    assert_the_timings(fitted(lines(COMBINED + " {s}"), column="11"), "nginx")
    assert_the_timings(fitted(lines(ENVOY + ENVOY_END), column="7"), "envoy")


def test_whole_numbers_after_the_combined_format_are_never_taken_unasked():
    apache = lines(COMBINED + " {ms}000")
    assert 'the fields "11" is' in refusal(apache)
    assert_the_timings(fitted(apache, column="11", unit="us"), "nginx")
    assert "$request_time" in refusal(lines(COMBINED))


def test_the_attempts_at_several_upstreams_add_up():
    text = lines(LOGS["ingress"][1]).replace(
        "192.0.2.9:80 900 0.003 200", "192.0.2.8:80, 192.0.2.9:80 0, 900 0.006, 0.003 502, 200", 1
    )
    assert seconds(fitted(text, column="upstream_response_time")) == pytest.approx(0.004)


def test_a_request_that_got_no_answer_has_no_timing():
    text = lines(LOGS["alb"][1])
    text += text.partition("\n")[0].replace("0.001 0.120 0.000 200 200", "-1 -1 -1 504 -")
    assert_the_timings(fitted(text), "alb", "rows_skipped")


def test_tcp_logs_and_keys_with_values():
    assert_the_timings(fitted(lines(HAPROXY + "0/1/{ms} 212 -- 0/0/0/0/3 0/0")), "haproxy")
    network = "tls 2.0 2026-03-01T09:00:0{i} net/lb a1 192.0.2.1:5 192.0.2.2:443 {ms} 2 98 246 -"
    assert_the_timings(fitted(lines(network)), "nlb")
    pairs = lines('level=info msg="done; next" status=200 bytes=90{i} duration={ms}ms')
    assert_the_timings(fitted(pairs), "logfmt", "column_assumed")


def test_w3c_fields_may_change_within_the_file():
    first = lines(
        "2026-03-01 09:00:0{i} Mo/5.0+(a;+b) 200 {ms}",
        "#Fields: date time cs(User-Agent) sc-status time-taken",
        [120, 45, 300],
    )
    second = lines(
        "2026-03-01 09:00:1{i} {ms} 5000",
        "#Date: 2026-03-01\n#Fields: date time time-taken sc-bytes",
        [15, 80, 40],
    )
    text = f"#Software: Microsoft Internet Information Services 10.0\n{first}{second}"
    assert_the_timings(fitted(text), "w3c")
    assert fitted(text, column="time")["arrival_rate"] == pytest.approx(5 / 12)
    assert fitted(first)["time_unit"] is None
    cloudfront = lines(
        "2026-03-01\t09:00:0{i}\tFRA56\t{s}", "#Version: 1.0\n#Fields: date time x-edge-location time-taken"
    )
    assert_the_timings(fitted(cloudfront), "w3c")


def test_a_delimiter_inside_quotes_is_none():
    assert seconds(fitted(lines('GET "Mo/5.0 (X11; Linux, x64)" {ms}'), unit="ms")) == 0.1


@pytest.mark.parametrize(
    ("name", "template", "header"),
    [
        ("nginx", COMBINED + " rt={s}, urt=0.001", None),
        ("nginx", COMBINED + " upstream_time:0.001 request_time:{s}", None),
        ("nginx", "Mar  1 09:00:00 web nginx[12]: " + COMBINED + " rt={s}", None),
        ("nginx", "web-1  | " + COMBINED + " rt={s}", None),
        ("nginx", '{{"status":"200","request_time":"{s}","upstream_response_time":"0.001"}}', None),
        ("envoy", "[pod/shop/proxy] " + ENVOY.replace("Z]", "+0100]") + ENVOY_END, None),
        ("envoy", '{{"response_code":200,"duration":{ms},"upstream_service_time":"3"}}', None),
        ("traefik", '{{"DownstreamStatus":200,"Duration":{ms}000000,"OriginDuration":5}}', None),
        ("alb", "0.001,{s},200", "request_processing_time,target_processing_time,elb_status_code"),
        ("w3c", "200,0,{ms}", "sc-status,sc-win32-status,time-taken"),
    ],
)
def test_logs_with_prefixes_punctuation_or_named_fields(name, template, header):
    assert_the_timings(fitted(lines(template, header)), name)


@pytest.mark.parametrize("fields", [" [{s}] [0.001]", " RT: {s}, URT: 0.001"])
def test_punctuation_does_not_hide_the_longest_time(fields):
    assert_the_timings(fitted(lines(COMBINED + fields)), "nginx", "column_assumed")


def test_whole_numbers_under_nginx_s_names_are_not_taken_as_seconds():
    assert fitted(lines('{{"remote_addr":"a","request_time":{ms}}}'))["time_unit"] is None
