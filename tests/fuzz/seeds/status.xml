:<status><authorized>true</authorized><plan>p</plan><usage_reports>
<usage_report metric="hits" period="day"><period_start>2026-01-01 00:00:00 +0000</period_start>
<max_value>5</max_value><current_value>1</current_value></usage_report></usage_reports>
<hierarchy><metric name="hits" children="a b"/></hierarchy><app_keys><key id="k"/></app_keys></status>
