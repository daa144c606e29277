(** Quickselect returns, permutes and partitions, whatever its pivots. *)

From Nigh Require Export lemmas.Lists.

Section Select.
  Context {A : Type} (pivots : pivoting) (less : A -> A -> bool) (order : strict_weak_order less).

  Definition at_most (l : list A) (x : A) := forall y, In y l -> less x y = false.
  Definition at_least (l : list A) (x : A) := forall y, In y l -> less y x = false.

  Definition selected (items : list A) (k : nat) (result : option (list A)) :=
    exists front x back,
      result = Some (front ++ x :: back) /\ Permutation (front ++ x :: back) items /\
      length front = k /\ at_most front x /\ at_least back x.

  Lemma split_at (l : list A) k : k < length l ->
    exists front x back, l = front ++ x :: back /\ length front = k.
  Proof.
    intros H. destruct l as [|a l]; [easy|]. destruct (nth_split _ a H) as (f & b & ? & ?). eauto.
  Qed.

  Lemma sort_selects items k : k < length items -> selected items k (Some (insertion_sort less items)).
  Proof.
    intros K. pose proof (sort_permutes less items) as P. pose proof (sort_ascending less order items) as S.
    rewrite <- P in K. destruct (split_at _ _ K) as (front & x & back & E & L). rewrite E in *.
    apply ascending_app in S as [[S _] F]. exists front, x, back. repeat split; auto.
    intros y Y. apply F; simpl; auto.
  Qed.

  (** Both passes of a round have this shape. *)
  Lemma optional_partition (runs : bool) (f : A -> bool) l a b :
    (if runs then partition f l else ([], l)) = (a, b) ->
    Permutation (a ++ b) l /\ (forall x, In x a -> f x = true) /\
    (runs = true -> forall x, In x b -> f x = false).
  Proof.
    destruct runs; intros [= <- <-]; [|easy]. split; [apply filter_split|].
    split; intros *; [|intros _ x]; rewrite filter_In, ?negb_true_iff; easy.
  Qed.

  Lemma select_selects fuel : forall items k floor,
    length items <= fuel -> k < length items -> (forall f, floor = Some f -> at_least items f) ->
    selected items k (select pivots less fuel items k floor).
  Proof.
    destruct order as [asymmetric transitive]. pose proof (irreflexive less order) as irreflexive.
    induction fuel as [|fuel IH]; intros [|first tail] k floor F K Floor; try (simpl in *; lia).
    cbn [select]. destruct (_ <=? SHORT); [now apply sort_selects|].
    destruct (take_out _ _ _) as [pivot rest] eqn:P. apply take_out_permutes in P.
    set (items := first :: tail) in *.
    set (is_minimum := match floor with Some _ => _ | None => _ end).
    rewrite <- (if_negb _ is_minimum).
    destruct (if negb is_minimum then _ else _) as [smaller others] eqn:E.
    apply optional_partition in E as (P1 & Smaller & Rest). rewrite <- P1, Permutation_middle in P.
    assert (Others : at_least others pivot).
    { intros y Y. destruct is_minimum eqn:M; [|now apply Rest].
      destruct floor as [f|]; [|easy]. apply negb_true_iff in M.
      apply (transitive _ f); [easy|]. apply Floor; [easy|]. rewrite <- P. auto with datatypes. }
    pose proof (Permutation_length P) as L. rewrite app_length in L. cbn [length] in L.

    destruct (Nat.ltb_spec k (length smaller)) as [Left|Right].
    { destruct (IH smaller k floor) as (front & x & back & -> & Q & ? & ? & Back); try lia.
      { intros f ? y ?. apply Floor; [easy|]. rewrite <- P. auto with datatypes. }
      assert (X : less pivot x = false) by (apply asymmetric, Smaller; rewrite <- Q; auto with datatypes).
      exists front, x, (back ++ pivot :: others). simpl.
      rewrite app_comm_cons, app_assoc. repeat split; auto; [now rewrite Q|].
      intros y [|[<-|]]%in_app_or; eauto. }

    destruct (if is_minimum || _ then _ else _) as [equal larger] eqn:E.
    apply optional_partition in E as (P2 & Equal & _).
    rewrite <- P2, app_comm_cons, app_assoc in P. set (settled := smaller ++ pivot :: equal) in *.
    assert (Settled : at_most settled pivot).
    { intros y [|[<-|]]%in_app_or; auto. now apply negb_true_iff, Equal. }
    assert (Later : at_least (pivot :: equal ++ larger) pivot).
    { intros y [<-|Y]; [auto|]. apply Others. now rewrite <- P2. }
    assert (Size : length settled = length smaller + length (pivot :: equal)) by apply app_length.
    pose proof (Permutation_length P) as L2. rewrite app_length in L2.

    destruct (Nat.ltb_spec k (length settled)) as [Here|Beyond].
    - destruct (split_at (pivot :: equal) (k - length smaller)) as (a & x & b & E & ?); [lia|].
      assert (Whole : settled = (smaller ++ a) ++ x :: b) by (unfold settled; now rewrite E, app_assoc).
      rewrite app_comm_cons, E in Later. rewrite Whole in Settled, P |- *.
      exists (smaller ++ a), x, (b ++ larger). rewrite app_comm_cons, app_assoc.
      repeat split; auto; [rewrite app_length; lia|..]; intros y Y; apply (transitive _ pivot);
        first [apply Settled|apply Later]; rewrite ?in_app_iff in *; simpl; tauto.
    - destruct (IH larger (k - length settled) (Some pivot)) as (front & x & back & -> & Q & ? & Front & ?);
        try (cbn [length] in Size; lia).
      { intros f [= <-] y ?. apply Later. auto with datatypes. }
      assert (X : less x pivot = false).
      { apply Later. right. apply in_or_app. right. rewrite <- Q. auto with datatypes. }
      exists (settled ++ front), x, back. cbn [option_map]. rewrite <- app_assoc.
      repeat split; auto; [now rewrite Q|rewrite app_length; lia|].
      intros y [|]%in_app_or; eauto.
  Qed.

  Lemma quick_select_selects items k :
    k < length items -> selected items k (quick_select pivots less items k).
  Proof. intros. now apply select_selects. Qed.

  (** What makes [x] the k-th element, counting from 0. *)
  Lemma rank_of_selected items front x back :
    Permutation (front ++ x :: back) items -> at_most front x -> at_least back x ->
    length (filter (fun y => less y x) items) <= length front
    < length (filter (fun y => negb (less x y)) items).
  Proof.
    intros <- Front Back. rewrite !filter_app, !app_length. simpl. rewrite (irreflexive less order).
    rewrite (filter_none _ back Back), (filter_all (fun y => negb (less x y)) front).
    - pose proof (filter_shorter (fun y => less y x) front). simpl. lia.
    - intros y Y. now rewrite Front.
  Qed.
End Select.
