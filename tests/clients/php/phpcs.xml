<?xml version="1.0"?>
<ruleset name="Wane">
  <file>.</file>
  <rule ref="PSR12">
    <!-- These are scripts, which both declare functions and run them. -->
    <exclude name="PSR1.Files.SideEffects"/>
  </rule>
  <rule ref="Generic.PHP.RequireStrictTypes"/>
  <rule ref="Generic.PHP.Syntax"/>
</ruleset>
